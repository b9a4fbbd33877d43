//! Spells expressions, with the parentheses that the grammar or `-Wparentheses` asks for.

use super::convert::{balanced, decays, is_bit_field, narrower, rounds_to_float, unconverted, unpromoted};
use super::printer::Printer;
use crate::ir::{BinOp, Expr, ExprKind, Init, Operand, Rank, Type, TypeKind, UnOp, Update};

/// How tightly an expression binds, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Comma,
    Assign,
    Cond,
    Or,
    And,
    BitOr,
    BitXor,
    BitAnd,
    Compare,
    Shift,
    Sum,
    Product,
    Prefix,
    Postfix,
}

type Spelled = (String, Level);

/// An operator's symbol and level, and the level that an operand needs unless it is a left one of
/// the same level.
fn operator(op: BinOp) -> (&'static str, Level, Level) {
    match op {
        BinOp::Mul => ("*", Level::Product, Level::Prefix),
        BinOp::Div => ("/", Level::Product, Level::Prefix),
        BinOp::Rem => ("%", Level::Product, Level::Prefix),
        BinOp::Add => ("+", Level::Sum, Level::Product),
        BinOp::Sub => ("-", Level::Sum, Level::Product),
        BinOp::Shl => ("<<", Level::Shift, Level::Prefix),
        BinOp::Shr => (">>", Level::Shift, Level::Prefix),
        BinOp::Lt => ("<", Level::Compare, Level::Shift),
        BinOp::Le => ("<=", Level::Compare, Level::Shift),
        BinOp::Gt => (">", Level::Compare, Level::Shift),
        BinOp::Ge => (">=", Level::Compare, Level::Shift),
        BinOp::Eq => ("==", Level::Compare, Level::Shift),
        BinOp::Ne => ("!=", Level::Compare, Level::Shift),
        BinOp::BitAnd => ("&", Level::BitAnd, Level::Prefix),
        BinOp::BitXor => ("^", Level::BitXor, Level::Prefix),
        BinOp::BitOr => ("|", Level::BitOr, Level::Prefix),
        BinOp::And => ("&&", Level::And, Level::Compare),
        BinOp::Or => ("||", Level::Or, Level::Compare),
    }
}

fn at_level((text, level): Spelled, needed: Level) -> String {
    if level < needed { format!("({text})") } else { text }
}

/// `target = value` as `target op= ...`, where that means the same.
fn as_update(target: &Expr, value: &Expr) -> Option<Update> {
    let unrepeatable = &mut |part: &Expr| {
        use ExprKind::{Assign, Builtin, Call, Compound, Intrinsic, Statements, Update};
        part.ty().is_volatile()
            || matches!(
                part.kind(),
                Assign(..) | Builtin(..) | Call(..) | Compound(_) | Intrinsic(..) | Statements(..) | Update(_)
            )
    };
    let (op, value) = match value.kind() {
        _ if is_bit_field(target) || target.any(unrepeatable) => return None,
        ExprKind::Offset(pointer, by) if pointer == target => signed_offset(by),
        ExprKind::Binary(op, left, right) if left == target && !op.is_comparison() && !op.is_logical() => {
            let bare = narrower(right).filter(|bare| op.is_shift() || left.ty().common(bare.ty()) == *value.ty());
            (*op, bare.unwrap_or_else(|| right.clone()))
        }
        _ => return None,
    };
    (!is_bit_field(&value)).then(|| Update { op, target: target.clone(), value, yields_old: false })
}

/// What to add to a pointer, or to take from it, to move it by `by`.
fn signed_offset(by: &Expr) -> (BinOp, Expr) {
    match by.kind() {
        ExprKind::Int(value) if *value < 0 && *value > i128::from(i32::MIN) => {
            (BinOp::Sub, Expr::int(-value, &Type::int()))
        }
        ExprKind::Unary(UnOp::Neg, inner) if by.ty().as_int().is_some_and(|int| int.signed) => {
            (BinOp::Sub, subscript(inner))
        }
        _ => (BinOp::Add, subscript(by)),
    }
}

/// Only the value of an offset counts, but `-Wchar-subscripts` wants the cast of a `char` kept.
fn subscript(by: &Expr) -> Expr {
    narrower(by)
        .filter(|bare| bare.ty().as_int().is_some_and(|int| int.rank != Rank::PlainChar))
        .unwrap_or_else(|| by.clone())
}

impl Printer<'_> {
    /// An expression where a comma would separate.
    pub fn value(&mut self, expr: &Expr) -> String {
        self.operand(expr, Level::Assign)
    }

    /// An expression that C converts as if by assignment.
    pub fn assigned(&mut self, expr: &Expr) -> String {
        self.value(&unconverted(expr))
    }

    pub fn condition(&mut self, expr: &Expr) -> String {
        self.operand(expr, Level::Cond)
    }

    pub fn operand(&mut self, expr: &Expr, needed: Level) -> String {
        at_level(self.spell(expr), needed)
    }

    /// An expression whose value is not used.
    pub fn effect(&mut self, expr: &Expr) -> String {
        match expr.kind() {
            ExprKind::Assign(target, value) => self.store(target, value),
            ExprKind::Update(update) => self.update(update, true).0,
            ExprKind::Comma(first, second) => format!("{}, {}", self.effect(first), self.effect(second)),
            ExprKind::Call(..) | ExprKind::Intrinsic(..) | ExprKind::Builtin(..) => self.value(expr),
            _ if expr.ty().is_void() => self.value(expr),
            _ => format!("(void){}", self.operand(expr, Level::Prefix)),
        }
    }

    /// An assignment whose value is not used.
    pub fn store(&mut self, target: &Expr, value: &Expr) -> String {
        match as_update(target, value) {
            Some(update) => self.update(&update, true).0,
            None => self.assignment(target, value),
        }
    }

    fn assignment(&mut self, target: &Expr, value: &Expr) -> String {
        format!("{} = {}", self.operand(target, Level::Prefix), self.assigned(value))
    }

    fn spell(&mut self, expr: &Expr) -> Spelled {
        let postfix = |text| (text, Level::Postfix);
        match expr.kind() {
            ExprKind::Int(value) => self.integer(*value, expr.ty()),
            // This is how <complex.h> spells `I` without a pedantic warning.
            ExprKind::Float(text) if text.contains(['i', 'j', 'I', 'J']) => postfix(format!("(__extension__ {text})")),
            ExprKind::Float(text) | ExprKind::Str(text) => postfix(text.to_string()),
            ExprKind::Var(var) => postfix(self.name(var)),
            ExprKind::Deref(pointer) => self.dereference(pointer),
            ExprKind::AddrOf(object) => self.prefixed("&", object),
            ExprKind::Member(whole, name) => postfix(match whole.kind() {
                ExprKind::Deref(pointer) if !matches!(pointer.kind(), ExprKind::Offset(..)) => {
                    format!("{}->{name}", self.operand(pointer, Level::Postfix))
                }
                _ => format!("{}.{name}", self.operand(whole, Level::Postfix)),
            }),
            ExprKind::Cast(inner) if decays(inner.ty(), expr.ty()) => self.spell(inner),
            ExprKind::Cast(inner) if self.is_new_code && rounds_to_float(inner, expr.ty()) => {
                postfix(format!("{}({})", self.support("ROUNDED"), self.cast(expr.ty(), inner).0))
            }
            ExprKind::Cast(inner) => self.cast(expr.ty(), inner),
            ExprKind::Unary(op, inner) => self.unary(*op, inner),
            ExprKind::Binary(op, left, right) => self.binary(*op, left, right),
            ExprKind::Offset(pointer, by) => {
                let (op, by) = signed_offset(by);
                let (pointer, by) = (self.operand(pointer, Level::Sum), self.operand(&by, Level::Product));
                (format!("{pointer} {} {by}", operator(op).0), Level::Sum)
            }
            ExprKind::Distance(to, from) => {
                (format!("{} - {}", self.operand(to, Level::Sum), self.operand(from, Level::Product)), Level::Sum)
            }
            ExprKind::Cond(test, yes, no) => {
                let ((yes, no), test) = (balanced(yes, no), self.operand(test, Level::Or));
                let (yes, no) = (at_level(self.number(&yes), Level::Or), at_level(self.number(&no), Level::Cond));
                (format!("{test} ? {yes} : {no}"), Level::Cond)
            }
            ExprKind::SizeOf(ty) => (format!("sizeof({})", self.type_name(ty)), Level::Prefix),
            ExprKind::Compound(init) => postfix(self.compound(expr.ty(), init)),
            ExprKind::Call(callee, args) => postfix(self.call(callee, args)),
            ExprKind::Intrinsic(which, args) => postfix(self.intrinsic(which, args, expr.ty())),
            ExprKind::Builtin(name, operands) => postfix(self.builtin(name, operands)),
            ExprKind::Assign(target, value) => (self.assignment(target, value), Level::Assign),
            ExprKind::Update(update) => self.update(update, false),
            ExprKind::Comma(first, second) => (format!("{}, {}", self.effect(first), self.value(second)), Level::Comma),
            ExprKind::Statements(block, value) => (self.statement_expression(block, value.as_ref()), Level::Prefix),
        }
    }

    fn integer(&mut self, value: i128, ty: &Type) -> Spelled {
        let Some(int) = ty.as_int().filter(|int| int.rank >= Rank::Int) else {
            return self.cast(ty, &Expr::int(value, &Type::int()));
        };
        let length = match int.rank {
            Rank::Long => "L",
            Rank::LongLong => "LL",
            _ => "",
        };
        let suffix = format!("{}{length}", if int.signed { "" } else { "u" });
        match value {
            0.. => (format!("{value}{suffix}"), Level::Postfix),
            _ if value == int.lowest() => (format!("({}{suffix} - 1)", value + 1), Level::Postfix),
            _ => (format!("{value}{suffix}"), Level::Prefix),
        }
    }

    fn cast(&mut self, ty: &Type, inner: &Expr) -> Spelled {
        (format!("({}){}", self.type_name(&ty.unqualified()), self.operand(inner, Level::Prefix)), Level::Prefix)
    }

    /// An operand of arithmetic, where a bit-field must have the type that the IR gives it.
    fn number(&mut self, expr: &Expr) -> Spelled {
        if is_bit_field(expr) && *expr.ty() != Type::int() { self.cast(expr.ty(), expr) } else { self.spell(expr) }
    }

    fn prefixed(&mut self, symbol: &str, inner: &Expr) -> Spelled {
        (format!("{symbol}{}", self.operand(inner, Level::Prefix)), Level::Prefix)
    }

    fn dereference(&mut self, pointer: &Expr) -> Spelled {
        match pointer.kind() {
            ExprKind::Offset(base, by) => {
                (format!("{}[{}]", self.operand(base, Level::Postfix), self.value(&subscript(by))), Level::Postfix)
            }
            _ => self.prefixed("*", pointer),
        }
    }

    fn unary(&mut self, op: UnOp, inner: &Expr) -> Spelled {
        let symbol = match op {
            UnOp::Not => return self.prefixed("!", inner),
            UnOp::Real => return self.prefixed("__real__ ", inner),
            UnOp::Imag => return self.prefixed("__imag__ ", inner),
            UnOp::Neg => "-",
            UnOp::BitNot => "~",
        };
        let inner = at_level(self.number(&unpromoted(inner)), Level::Prefix);
        (if inner.starts_with('-') { format!("{symbol}({inner})") } else { format!("{symbol}{inner}") }, Level::Prefix)
    }

    fn binary(&mut self, op: BinOp, left: &Expr, right: &Expr) -> Spelled {
        let (symbol, level, needed) = operator(op);
        let (left, right) = match op {
            _ if op.is_logical() => (self.spell(left), self.spell(right)),
            _ if op.is_shift() => (self.number(&unpromoted(left)), self.number(&subscript(right))),
            _ => {
                let (left, right) = balanced(left, right);
                (self.number(&left), self.number(&right))
            }
        };
        let chains = left.1 == level && !op.is_comparison();
        let looks_misplaced = left.0.starts_with('!') && (Level::BitOr..=Level::Compare).contains(&level) && !chains;
        let left = if chains { left.0 } else { at_level(left, if looks_misplaced { Level::Postfix } else { needed }) };
        (format!("{left} {symbol} {}", at_level(right, needed)), level)
    }

    fn update(&mut self, update: &Update, discarded: bool) -> Spelled {
        let symbol = operator(update.op).0;
        let steps = update.value == 1.into()
            && matches!(update.op, BinOp::Add | BinOp::Sub)
            && (update.target.ty().is_pointer()
                || update.target.ty().as_int().is_some_and(|int| int.rank != Rank::Bool));
        if update.yields_old || (steps && discarded && update.target.as_var().is_some()) {
            (format!("{}{symbol}{symbol}", self.operand(&update.target, Level::Postfix)), Level::Postfix)
        } else if steps && !discarded {
            self.prefixed(&symbol.repeat(2), &update.target)
        } else {
            let target = self.operand(&update.target, Level::Prefix);
            (format!("{target} {symbol}= {}", self.value(&update.value)), Level::Assign)
        }
    }

    fn call(&mut self, callee: &Expr, args: &[Expr]) -> String {
        // A built-in function may look at the types of its arguments, whatever its signature says.
        let generic = callee.as_var().is_some_and(|var| var.name().starts_with("__"));
        let signature = callee.ty().signature().filter(|signature| signature.prototyped && !generic);
        let converted = signature.map_or(0, |signature| signature.params.len());
        let mut spelled = Vec::new();
        for (at, arg) in args.iter().enumerate() {
            let erased = signature.and_then(|s| s.params.get(at)).is_some_and(Type::is_variably_modified);
            spelled.push(if at < converted && !erased { self.assigned(arg) } else { self.value(arg) });
        }
        if let Some(function) = self.asserting_function(callee, args) {
            spelled[args.len() - 1] = function;
        }
        format!("{}({})", self.operand(callee, Level::Postfix), spelled.join(", "))
    }

    fn builtin(&mut self, name: &str, operands: &[Operand]) -> String {
        self.needs.gnu |= name.starts_with("__");
        let spell = |operand: &Operand| match operand {
            Operand::Value(value) => self.value(value),
            Operand::Type(ty) => self.type_name(ty),
            Operand::Text(text) => text.to_string(),
        };
        format!("{name}({})", operands.iter().map(spell).collect::<Vec<_>>().join(", "))
    }

    fn compound(&mut self, ty: &Type, init: &Init) -> String {
        let (name, value) = (self.type_name(ty), self.initializer(ty, init));
        if matches!(init, Init::List(_)) { format!("({name}){value}") } else { format!("({name}){{{value}}}") }
    }

    pub fn initializer(&mut self, ty: &Type, init: &Init) -> String {
        let items = match init {
            Init::Value(value) | Init::Length(value) => return self.assigned(value),
            Init::List(items) => &items[..items.iter().rposition(Option::is_some).map_or(0, |last| last + 1)],
        };
        let all_fields = ty.as_record().and_then(|record| record.fields());
        let mut fields =
            all_fields.iter().flat_map(|all| all.iter()).filter(|f| !f.name.is_empty() || f.bit_width.is_none());
        let is_union = matches!(ty.kind(), TypeKind::Record(record) if record.is_union());
        let mut spelled = Vec::new();
        for (at, item) in items.iter().enumerate() {
            let field = fields.next();
            let item_type = field.map(|field| &field.ty).or(ty.element()).unwrap_or(ty);
            let designator = match field {
                Some(field) if is_union && at > 0 && item.is_some() && field.name.is_empty() => {
                    self.fail("an initializer sets a member of a union that has no name".to_owned());
                    String::new()
                }
                Some(field) if is_union && at > 0 => format!(".{} = ", field.name),
                _ => String::new(),
            };
            match item {
                Some(item) => spelled.push(designator + &self.initializer(item_type, item)),
                None if is_union => {}
                None => spelled.push(if item_type.is_scalar() { "0" } else { "{0}" }.to_owned()),
            }
        }
        if spelled.is_empty() { "{0}".to_owned() } else { format!("{{{}}}", spelled.join(", ")) }
    }
}
