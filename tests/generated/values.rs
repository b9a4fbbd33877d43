//! Element types, and random arithmetic on them that cannot overflow.
//!
//! Cells start within ±9 and a term multiplies at most four, so that thousands of terms fit an `int`.
//! Where results feed back into terms, the type must wrap or the update must keep values small.

use crate::draft::Draft;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// Arithmetic is done in a signed type.
    Signed,
    /// Unsigned, but promoted to `int`.
    Narrow,
    Unsigned,
    Real,
    Complex,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Type {
    pub name: &'static str,
    pub class: Class,
}

pub const INT: Type = Type { name: "int", class: Class::Signed };
pub const LONG: Type = Type { name: "long", class: Class::Signed };
pub const UNSIGNED: Type = Type { name: "unsigned", class: Class::Unsigned };
pub const UNSIGNED_LONG: Type = Type { name: "unsigned long", class: Class::Unsigned };
pub const FLOAT: Type = Type { name: "float", class: Class::Real };
pub const DOUBLE: Type = Type { name: "double", class: Class::Real };

const COMMON: [Type; 6] = [INT, LONG, UNSIGNED, UNSIGNED_LONG, FLOAT, DOUBLE];
const RARE: [Type; 7] = [
    Type { name: "char", class: Class::Signed },
    Type { name: "signed char", class: Class::Signed },
    Type { name: "short", class: Class::Signed },
    Type { name: "unsigned char", class: Class::Narrow },
    Type { name: "unsigned short", class: Class::Narrow },
    Type { name: "long double", class: Class::Real },
    Type { name: "double _Complex", class: Class::Complex },
];

impl Type {
    /// A type for which `fits` holds.
    pub fn random(draft: &mut Draft, fits: impl Fn(Self) -> bool) -> Self {
        loop {
            let ty = if draft.chance(75) { draft.pick(&COMMON) } else { draft.pick(&RARE) };
            if fits(ty) {
                return ty;
            }
        }
    }

    /// This type, or now and then another whose values all convert to it.
    pub fn source(self, draft: &mut Draft) -> Self {
        let converts = |other: Self| other.is_integer() || self.class == Class::Real && other.class == Class::Real;
        if draft.chance(75) { self } else { Self::random(draft, converts) }
    }

    pub fn is_integer(self) -> bool {
        matches!(self.class, Class::Signed | Class::Narrow | Class::Unsigned)
    }

    /// Whether its arithmetic is defined for all values.
    pub fn is_total(self) -> bool {
        !matches!(self.class, Class::Signed | Class::Narrow)
    }

    pub fn is_ordered(self) -> bool {
        self.class != Class::Complex
    }
}

/// Sets `@T` and `@U` to the types of the results and the inputs, and `@cells` to the range of their first values.
pub fn declare(draft: &mut Draft, result: Type, input: Type) {
    draft.set("T", result.name);
    draft.set("U", input.name);
    let is_signed = |ty: Type| !matches!(ty.class, Class::Narrow | Class::Unsigned);
    let cells = match result.class {
        Class::Unsigned if result == input => draft.pick(&["0, 9", "-9, 9", "0, 4000000000"]),
        _ if is_signed(result) && is_signed(input) => "-9, 9",
        _ => "0, 9",
    };
    draft.set("cells", cells);
}

/// An expression in `operands`, which have the type `input`.
pub fn term(draft: &mut Draft, operands: &[&str], input: Type) -> String {
    let (first, last) = (operands[0], operands[operands.len() - 1]);
    match draft.between(0, 9) {
        0..=2 if first == last => first.to_owned(),
        0..=3 => format!("{first} * {last}"),
        4 => format!("(@T){first} * {last}"),
        5 | 6 => operation(draft, first, last, input),
        _ => {
            let constants = if input.is_integer() { ["2", "3", "1"] } else { ["0.1", "0.3f", "2"] };
            let [left, right] = [first, last].map(|operand| {
                let other = if draft.chance(50) { draft.pick(operands) } else { draft.pick(&constants) };
                format!("({})", operation(draft, operand, other, input))
            });
            operation(draft, &left, &right, input)
        }
    }
}

fn operation(draft: &mut Draft, left: &str, right: &str, ty: Type) -> String {
    let operator = match draft.between(0, 9) {
        0 if ty.is_ordered() => return format!("({left} < {right} ? {left} : {right})"),
        1 | 2 if ty.is_integer() => return format!("({left} {} {right})", draft.pick(&["&", "|", "^"])),
        1 if ty.class == Class::Real => "/",
        _ => draft.pick(&["+", "-", "*"]),
    };
    format!("{left} {operator} {right}")
}

/// A statement that updates `@c` from `operands`, and whether it is defined when `@c` is among them.
pub fn update(draft: &mut Draft, operands: &[&str], result: Type, input: Type) -> (String, bool) {
    let (a, b) = (operands[0], operands[operands.len() - 1]);
    if result.is_ordered() && draft.chance(30) {
        draft.set("cells", "0, 99");
        draft.emit("static inline @T least$(@T x, @T y) { return x < y ? x : y; }");
        let small = [
            format!("@c = least$(@c, {a} + {b});"),
            format!("if ({a} + {b} < @c) @c = {a} + {b};"),
            format!("if ({a} > 20 && {b} > 20 && {a} + {b} < @c) @c = {a} + {b};"),
            format!("if ({a} > 5) @c = {b} > 5 ? {a} : {b};"),
            format!("@c = (@c + {a} * {b}) % 101;"),
            format!("@c ^= {a} & {b};"),
        ];
        let real = [format!("@c = fmin(@c, {a} + {b});"), format!("@c = fmaxf(fminf({a}, {b}), @c);")];
        let own = if result.is_integer() { &small[4..] } else { &real };
        return (draft.pick(&[&small[..4], own].concat()), true);
    }
    let mut forms = vec!["@c += #;", "@c += #;", "@c += #;", "@c -= #;", "@c = @c + (#);", "@c = # + @c;"];
    forms.extend(result.is_ordered().then_some("{ @T t = #; if (t > @c) @c = t; }"));
    forms.extend(result.is_integer().then_some("@c ^= #;"));
    forms.extend(result.is_total().then_some(if result.is_integer() {
        "@c = @c * 3 + #;"
    } else {
        "@c = @c / 2 + #;"
    }));
    let term = term(draft, operands, input);
    (draft.pick(&forms).replace('#', &term), result.is_total() && input.is_total())
}

/// Trials in which arrays overlap, at these sizes.
pub fn overlapping(draft: &mut Draft, sizes: &[usize]) -> Vec<(usize, &'static str)> {
    ["SAME", "SAME", "SHIFTED", "SHIFTED", "TOUCHING"].map(|placing| (draft.pick(sizes), placing)).to_vec()
}
