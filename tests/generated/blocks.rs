//! Divide and conquer over a box of two or three indices: products, transposes, all pairs.

use crate::draft::{Draft, apart};
use crate::values::{self, Type};

const AXES: [&str; 3] = ["i", "j", "k"];
const OPERANDS: [&str; 3] = ["C", "A", "B"];

/// The axes that index each operand, the result first.
const SHAPES: &[&[&[usize]]] = &[
    &[&[0, 1], &[0, 2], &[2, 1]],
    &[&[0, 1], &[0, 2], &[2, 1]],
    &[&[0, 1], &[0, 2], &[1, 2]],
    &[&[0, 1], &[2, 0], &[2, 1]],
    &[&[1, 0], &[2, 0], &[1, 2]],
    &[&[1, 0], &[0, 1]],
    &[&[0, 1], &[0, 1], &[1, 0]],
    &[&[0], &[0, 1], &[1]],
    &[&[0], &[0], &[1]],
    &[&[0, 1], &[0], &[1]],
];

/// Tests that drop a whole call. The last two do not follow from the cells alone.
const CLIPS: &[&str] =
    &["i0 >= 37", "j0 >= 40 || i0 > 50", "j0 > i0 + n - 1", "i0 + n <= 5", "i0 + n > 50 && n < 9", "j0 - i0 > n"];

/// How a call is told where its blocks are. The first three move pointers, and the rest pass indices.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Layout {
    Pointers,
    Views,
    ZOrder,
    Flat,
    Rows,
    Globals,
    Vla,
}

#[derive(Clone, Copy, PartialEq)]
enum Split {
    /// One size, halved with no thought for odd ones.
    Even,
    /// A size for each axis, all cut at once.
    All,
    /// A size for each axis, of which the longest is cut.
    Longest,
}

/// The offset and the length of a call's part of each axis.
type Part = Vec<(String, String)>;

struct Blocks<'a> {
    draft: &'a mut Draft,
    shape: &'static [&'static [usize]],
    axes: &'static [&'static str],
    layout: Layout,
    split: Split,
    miss: &'static str,
    /// Sizes are passed as the ends of ranges.
    has_ends: bool,
    has_stride_parameter: bool,
}

pub fn write(draft: &mut Draft) {
    use Layout::*;
    let shape = draft.pick(SHAPES);
    let axes = &AXES[..=shape.iter().copied().flatten().copied().max().unwrap()];
    let layout = draft.pick(&[Pointers, Pointers, Pointers, Views, ZOrder, Flat, Rows, Globals, Vla]);
    let split = draft.pick(&[Split::Even, Split::Even, Split::All, Split::Longest]);
    let split = if layout == ZOrder { Split::Even } else { split };
    let has_ends = layout >= Flat && split != Split::Even && draft.chance(50);
    let has_stride_parameter = layout == Vla || matches!(layout, Pointers | Flat) && draft.chance(60);
    let miss = draft.near_miss(&[
        "a call is missing at one size",
        "calls are out of order at one size",
        "a call is made twice",
        "one operand of one call is not moved",
        "the leaf assigns",
        "a hidden write",
        "the leaf writes its input",
        "the leaf skips cells",
        "work between the calls",
    ]);
    Blocks { draft, shape, axes, layout, split, miss, has_ends, has_stride_parameter }.write();
}

impl Blocks<'_> {
    fn write(&mut self) {
        let result = Type::random(self.draft, |_| true);
        let input = if self.layout == Layout::Views { result } else { result.source(self.draft) };
        values::declare(self.draft, result, input);
        self.draft.choose("I", &["int", "int", "int", "long", "unsigned", "size_t"]);
        self.draft.set_if("const", self.miss != "the leaf writes its input" && self.layout != Layout::Rows, "const ");
        self.draft.number("odd", 1, 5);
        self.draft.hidden_write(self.miss == "a hidden write", "2", true);
        let has_fixed_stride = self.declare_data();

        let (update, may_overlap) = values::update(self.draft, &["@a", "@b"], result, input);
        let assigns = self.miss == "the leaf assigns";
        self.draft.set("update", if assigns { "@c = @a * @b;" } else { &update });
        let may_overlap = may_overlap && (!assigns || result.is_total() && input.is_total());
        self.draft.set("parameters", self.parameters());
        let ends = self.each_axis(if self.has_ends { "@I n# = #1 - #0;" } else { "" }, " ");
        let is_clipped = self.split == Split::Even && self.layout >= Layout::Flat && self.draft.chance(35);
        let clip = if is_clipped { format!("if ({}) return;", self.draft.pick(CLIPS)) } else { String::new() };
        self.draft.set("sizes", ends + &clip);
        let (base, takes_zero) = self.base_case(may_overlap);
        let calls = self.calls();
        self.draft.emit(&format!("void f$(@parameters) {{\n@sizes\n{base}\n{calls}\n}}"));

        let (power, any) = (self.draft.pick(&[32, 64]), self.draft.between(33, 70));
        let large = if self.split == Split::Even && self.draft.chance(75) { power } else { any };
        let mut trials = apart(&[1, 2, 3, 8, 16, self.draft.between(5, 31), large]);
        trials.extend(takes_zero.then_some((0, "APART")));
        // Z order has no stride, which would keep quadrants apart.
        let quadrants = (self.draft.pick(&[16, 32]), "QUADRANTS");
        trials.extend((self.layout != Layout::ZOrder).then_some(quadrants));
        if may_overlap {
            trials.extend(values::overlapping(self.draft, &[8, 16, 16, 19, 32]));
            trials.extend((self.layout != Layout::Vla && !has_fixed_stride).then_some((16, "FOLDED")));
        }
        let driver = self.driver();
        self.draft.drive(&driver, &trials);
    }

    /// Declares what the layout needs, and says whether its stride is a constant.
    fn declare_data(&mut self) -> bool {
        let is_fixed = matches!(self.layout, Layout::Pointers | Layout::Flat) && self.draft.chance(40);
        let (declaration, stride, setting) = match self.layout {
            Layout::Views => (
                "typedef struct { @T *p; @I ld; } View$;
                static View$ part$(View$ v, @I row, @I column) { v.p += row * v.ld + column; return v; }",
                "ld",
                "int ld = stride();",
            ),
            Layout::Globals => ("static @T C$[70][72];\nstatic @U A$[70][70], B$[70][71];", "0", ""),
            Layout::ZOrder => ("", "n", ""),
            _ if self.has_stride_parameter || self.layout == Layout::Rows => ("", "ld", "int ld = stride();"),
            _ if is_fixed => ("#define LD$ 75", "LD$", ""),
            _ => ("static @I ld$;", "ld$", "ld$ = stride();"),
        };
        self.draft.emit(declaration);
        self.draft.set("ld", stride);
        self.draft.set("setStride", setting);
        stride == "LD$"
    }

    /// `template` for each axis, whose name replaces `#`.
    fn each_axis(&self, template: &str, separator: &str) -> String {
        self.axes.iter().map(|axis| template.replace('#', axis)).collect::<Vec<_>>().join(separator)
    }

    fn size(&self, axis: usize) -> String {
        if self.split == Split::Even { "n".to_owned() } else { format!("n{}", AXES[axis]) }
    }

    /// Puts together a list of parameters or arguments, from its parts.
    fn list(&self, stride: &str, operand: impl Fn(usize) -> String, part: &[(String, String)]) -> String {
        let mut items: Vec<_> = self.has_stride_parameter.then(|| stride.to_owned()).into_iter().collect();
        items.extend((0..self.shape.len()).filter(|_| self.layout != Layout::Globals).map(operand));
        items.extend(part.iter().filter(|_| self.layout >= Layout::Flat).map(|(start, _)| start.clone()));
        items.extend(part.iter().take(if self.split == Split::Even { 1 } else { 3 }).map(|(_, size)| size.clone()));
        items.join(", ")
    }

    fn parameters(&self) -> String {
        let operand = |index: usize| {
            let (ty, name) = (if index == 0 { "@T" } else { "@const@U" }, OPERANDS[index]);
            match (self.layout, self.shape[index].len()) {
                (Layout::Views, _) => format!("View$ {name}"),
                (Layout::Rows, 2) => format!("{ty} **{name}"),
                (Layout::Vla, 2) => format!("{ty} {name}[][ld]"),
                _ => format!("{ty} *{name}"),
            }
        };
        let part = |(index, axis)| {
            let size = if self.has_ends { format!("{axis}1") } else { self.size(index) };
            (format!("@I {axis}0"), format!("@I {size}"))
        };
        self.list("@I ld", operand, &self.axes.iter().enumerate().map(part).collect::<Part>())
    }

    /// A call of `callee` on `part`, in which the operand `unmoved` stays where it is.
    fn call(&self, callee: &str, part: &Part, unmoved: Option<usize>) -> String {
        let operand = |index: usize| {
            let name = OPERANDS[index];
            let offset = |axis: &usize| if unmoved == Some(index) { "0" } else { &part[*axis].0 };
            match (self.layout, &self.shape[index].iter().map(offset).collect::<Vec<_>>()[..]) {
                (_, [] | ["0"] | ["0", "0"]) => name.to_owned(),
                (Layout::Views, [column]) => format!("part$({name}, 0, {column})"),
                (Layout::Views, [row, column]) => format!("part$({name}, {row}, {column})"),
                (Layout::Pointers | Layout::ZOrder, [column]) => format!("{name} + {column}"),
                (Layout::Pointers, [row, column]) => format!("{name} + {row} * @ld + {column}"),
                (Layout::ZOrder, [row, column]) => format!("{name} + (2 * {row} + {column}) * h"),
                _ => name.to_owned(),
            }
        };
        let absolute = |(index, (offset, size)): (usize, &(String, String))| {
            let is_moved = offset != "0" && unmoved != Some(index);
            let start = if is_moved { format!("{}0 + {offset}", AXES[index]) } else { format!("{}0", AXES[index]) };
            (start.clone(), if self.has_ends { format!("{start} + ({size})") } else { size.clone() })
        };
        format!("{callee}({});", self.list("ld", operand, &part.iter().enumerate().map(absolute).collect::<Part>()))
    }

    fn whole(&self) -> Part {
        (0..self.axes.len()).map(|axis| ("0".to_owned(), self.size(axis))).collect()
    }

    /// Sets `@c`, `@a` and `@b` to the cells at the loop counters, or at the corner.
    fn name_cells(&mut self, in_loops: bool) {
        for (cell, operand) in [("c", 0), ("a", 1), ("b", self.shape.len() - 1)] {
            let name = OPERANDS[operand];
            let index = |axis: &usize| match (self.layout >= Layout::Flat, in_loops) {
                (true, true) => format!("({0}0 + {0})", AXES[*axis]),
                (true, false) => format!("{}0", AXES[*axis]),
                (false, _) => if in_loops { AXES[*axis] } else { "0" }.to_owned(),
            };
            let text = match (self.layout, &self.shape[operand].iter().map(index).collect::<Vec<_>>()[..]) {
                (Layout::Pointers | Layout::ZOrder, _) if !in_loops => format!("(*{name})"),
                (Layout::Views, [column]) => format!("{name}.p[{column}]"),
                (Layout::Views, [row, column]) => format!("{name}.p[{row} * {name}.ld + {column}]"),
                (Layout::Globals, [column]) => format!("{name}$[1][{column}]"),
                (Layout::Globals, [row, column]) => format!("{name}$[{row}][{column}]"),
                (Layout::Rows | Layout::Vla, [row, column]) => format!("{name}[{row}][{column}]"),
                (_, [row, column]) => format!("{name}[{row} * @ld + {column}]"),
                (_, indices) => format!("{name}[{}]", indices[0]),
            };
            self.draft.set(cell, text);
        }
    }

    /// The statement that ends the recursion, and whether it does so at size 0.
    fn base_case(&mut self, may_overlap: bool) -> (String, bool) {
        let writes_input = self.miss == "the leaf writes its input";
        self.draft.set_if("extra", writes_input, if may_overlap { "@a = @b;" } else { "@a = 1;" });
        let (limit, takes_zero, leaf) = if self.draft.chance(40) {
            let limit = self.draft.pick(&["<= 2", "<= 4", "<= 8", "<= 16", "< 20", "<= 32", "<= cutoff$"]);
            self.draft.number("cutoff", 1, 40);
            self.draft.emit(if limit.contains('$') { "@I cutoff$ = @cutoff;" } else { "" });
            (limit, true, self.loops())
        } else {
            self.name_cells(false);
            self.draft.set_if("unless", self.miss == "the leaf skips cells", "if (@a != 0)");
            (self.draft.pick(&["== 1", "<= 1", "< 2"]), false, self.draft.expand("@unless @update @extra @effect"))
        };
        let is_guarded = self.split == Split::All || self.draft.chance(20);
        let tests = |test: &str, joint| match self.split {
            Split::Even => format!("n {test}"),
            _ => self.each_axis(&format!("n# {test}"), joint),
        };
        let guard = if is_guarded { format!("if ({}) return;\n", tests("== 0", " || ")) } else { String::new() };
        (format!("{guard}if ({}) {{\n{leaf}\nreturn;\n}}", tests(limit, " && ")), takes_zero || is_guarded)
    }

    /// A leaf that is a loop nest, perhaps with an accumulator and perhaps in a function of its own.
    fn loops(&mut self) -> String {
        self.name_cells(true);
        let mut order: Vec<_> = (0..self.axes.len()).collect();
        self.draft.shuffle(&mut order);
        let mut heads = Vec::new();
        for &axis in &order {
            let (name, size) = (AXES[axis], self.size(axis));
            heads.push(match self.draft.between(0, 9) {
                0 => format!("for (@I {name} = {size}; {name}-- > 0;)"),
                _ => format!("for (@I {name} = 0; {name} < {size}; {name}++)"),
            });
        }
        let skip = self.draft.pick(&["if (i != j)", "if (j <= i)", "if (@a != 0)"]);
        self.draft.set_if("unless", self.miss == "the leaf skips cells", skip);
        let (innermost, cell) = (heads.pop().unwrap(), self.draft.expand("@c"));
        let (mut before, mut after) = (String::new(), String::new());
        if !self.shape[0].contains(&order[order.len() - 1]) && self.draft.chance(70) {
            let starts_at_zero =
                self.draft.expand("@update").starts_with(&format!("{cell} +=")) && self.draft.chance(60);
            let (first, store) = if starts_at_zero { ("0", "+=") } else { (&*cell, "=") };
            (before, after) = (format!("@T sum = {first};"), format!("{cell} {store} sum;"));
            self.draft.set("c", "sum");
        }
        let nest =
            format!("{} {{\n{before}\n{innermost} {{ @unless @update @extra @effect }}\n{after}\n}}", heads.join("\n"));
        if self.draft.chance(70) {
            return self.draft.expand(&nest);
        }
        self.draft.emit(&format!("static void leaf$(@parameters) {{\n@sizes\n{nest}\n}}"));
        self.call("leaf$", &self.whole(), None)
    }

    fn calls(&mut self) -> String {
        if self.split == Split::Even {
            let half = self.draft.pick(&["n / 2", "n >> 1"]);
            return format!("@I h = {half};\n{}", self.all_parts());
        }
        let cut = self.draft.pick(&["n# / 2", "n# / 2", "n# >> 1", "(n# + 1) / 2", "(n# + 2) / 3"]);
        let mut text = self.each_axis(&format!("@I h# = {cut};"), " ") + "\n";
        if self.split == Split::All {
            return text + &self.all_parts();
        }
        let flawed = self.draft.between(0, self.axes.len() - 1);
        for axis in 0..self.axes.len() {
            let tests: Vec<_> =
                self.axes[axis + 1..].iter().map(|other| format!("n{} >= n{other}", AXES[axis])).collect();
            let test = if tests.is_empty() { String::new() } else { format!("if ({}) ", tests.join(" && ")) };
            let mut parts = [false, true].map(|is_upper| {
                let mut part = self.whole();
                part[axis] = self.half(axis, is_upper);
                part
            });
            parts.rotate_left(usize::from(self.draft.chance(15)));
            let calls = self.sequence(&parts, if axis == flawed { self.miss } else { "" });
            text += &format!("{}{test}{{\n{calls}\n}}", if axis == 0 { "" } else { " else " });
        }
        text
    }

    fn half(&self, axis: usize, is_upper: bool) -> (String, String) {
        let cut = if self.split == Split::Even { "h".to_owned() } else { format!("h{}", AXES[axis]) };
        let rest = if self.split == Split::Even { cut.clone() } else { format!("{} - {cut}", self.size(axis)) };
        if is_upper { (cut, rest) } else { ("0".to_owned(), cut) }
    }

    /// The calls on every combination of halves.
    fn all_parts(&mut self) -> String {
        let mut order: Vec<_> = (0..self.axes.len()).collect();
        self.draft.shuffle(&mut order);
        if self.split == Split::Even && self.miss.is_empty() && self.draft.chance(25) {
            let heads =
                order.iter().map(|axis| "for (int # = 0; # < 2; #++)\n".replace('#', &format!("q{}", AXES[*axis])));
            let part = self.axes.iter().map(|axis| (format!("q{axis} * h"), "h".to_owned())).collect();
            return heads.collect::<String>() + &self.call("f$", &part, None);
        }
        let part =
            |bits: usize| order.iter().enumerate().map(|(axis, bit)| self.half(axis, bits >> bit & 1 == 1)).collect();
        let mut parts: Vec<Part> = (0..1 << self.axes.len()).map(part).collect();
        match self.draft.between(0, 9) {
            0 | 1 => self.draft.shuffle(&mut parts),
            2 => parts.reverse(),
            // The order of the all-pairs shortest paths.
            3 => parts[1 << (self.axes.len() - 1)..].reverse(),
            _ => {}
        }
        self.sequence(&parts, self.miss)
    }

    fn sequence(&mut self, parts: &[Part], miss: &str) -> String {
        let mut calls: Vec<_> = parts.iter().map(|part| self.call("f$", part, None)).collect();
        let at = self.draft.between(1, calls.len() - 1);
        let (size, this, first) = (self.size(0), calls[at].clone(), calls[0].clone());
        let special = format!("{size} == 1 << @odd");
        match miss {
            "a call is missing at one size" => calls[at] = format!("if (!({special})) {this}"),
            "calls are out of order at one size" => {
                calls[0] = format!("if ({special}) {this} else {first}");
                calls[at] = format!("if ({special}) {first} else {this}");
            }
            "a call is made twice" => calls[at] = format!("{this}\nif ({special}) {this}"),
            "one operand of one call is not moved" => {
                let unmoved = self.draft.between(0, self.shape.len() - 1);
                calls[at] = self.call("f$", &parts[at], Some(unmoved));
            }
            "work between the calls" => {
                self.name_cells(false);
                calls[at] = self.draft.expand(&format!("if ({special}) @c = 1;\n{this}"));
            }
            _ => {}
        }
        calls.join("\n")
    }

    fn driver(&mut self) -> String {
        let size = if self.split == Split::Even { "n" } else { "pick(0, 2) ? n : pick(n > 0, n)" };
        let mut text = format!("@setStride\n{}\n", self.each_axis(&format!("int n# = {size}, #0 = 0;"), "\n"));
        for (index, axes) in self.shape.iter().enumerate() {
            let (ty, name) = (if index == 0 { "@T" } else { "@U" }, OPERANDS[index]);
            let rows = if axes.len() == 2 { self.size(axes[0]) } else { "1".to_owned() };
            let cells = format!("MATRIX({ty}, {rows}, {}, @ld, @cells)", self.size(axes[axes.len() - 1]));
            text += &match (self.layout, axes.len()) {
                (Layout::Globals, _) => format!("WATCH({ty}, {name}$, @cells);\n"),
                (Layout::Views, _) => format!("View$ {name} = {{{cells}, ld}};\n"),
                (Layout::Rows, 2) => format!("void *{name} = rows_of({cells}, {rows}, ld * sizeof({ty}));\n"),
                // A row is an array, which must exist whole.
                (Layout::Vla, 2) => format!("void *{name} = MATRIX({ty}, {rows}, ld, ld, @cells);\n"),
                _ => format!("void *{name} = {cells};\n"),
            };
        }
        text + &self.call("f$", &self.whole(), None)
    }
}
