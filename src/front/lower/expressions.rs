//! Expressions: from the grammar's tree to operands, and the operands that are names and literals.

use super::{Lowerer, Outcome, Symbol, require};
use crate::front::lex::Kind;
use crate::front::outline::Declared;
use crate::front::syntax::{Fault, Form, Node, Tree};
use crate::front::tokens::Range;
use crate::front::{constant, literal, stand_in};
use crate::ir::{Expr, ExprKind, Rank, Type};

impl Lowerer<'_> {
    /// The expression in `range` as it stands: an lvalue stays one, and an array does not decay.
    pub(super) fn expression(&mut self, range: Range) -> Outcome<Expr> {
        if range.len() == 1 {
            return self.operand(range);
        }
        let tree = self.grammar.parse(stand_in::expression(self.tokens, range, &|at| self.starts_type(at))?)?;
        self.node(&tree, tree.top().children.first().ok_or(Fault::Syntax)?)
    }

    pub(super) fn value(&mut self, range: Range) -> Outcome<Expr> {
        let expr = self.expression(range)?;
        self.read(&expr)
    }

    pub(super) fn integer(&mut self, range: Range) -> Outcome<i128> {
        let value = constant::value(&self.value(range)?, &self.unit.target);
        value.ok_or_else(|| "a constant depends on the layout of a struct, or on floating point".to_owned())
    }

    fn node(&mut self, tree: &Tree, node: &Node) -> Outcome<Expr> {
        let expr = self.nested(|this| this.operation(tree, node))?;
        if let Some(record) = expr.ty().innermost().as_record() {
            self.complete(record)?;
        }
        Ok(expr)
    }

    fn node_value(&mut self, tree: &Tree, node: &Node) -> Outcome<Expr> {
        let expr = self.node(tree, node)?;
        self.read(&expr)
    }

    fn operation(&mut self, tree: &Tree, node: &Node) -> Outcome<Expr> {
        let Some(first) = node.children.first() else { return self.operand(tree.tokens(node)) };
        let operator = tree.following(first).start;
        match (node.form, &node.children[1..]) {
            (Form::Parenthesized, []) => self.node(tree, first),
            (Form::Prefix, []) => {
                let operator = self.text(tree.first(node).start);
                require(operator != "&&", "it takes the address of a label")?;
                let operand = self.node(tree, first)?;
                self.prefix(operator, operand)
            }
            (Form::Postfix, _) => {
                let operand = self.node(tree, first)?;
                self.postfix(self.text(operator), operand, self.text(operator + 1))
            }
            (Form::Cast, [operand]) => {
                let (ty, value) =
                    (self.type_name(self.tokens.inside(tree.first(node).start))?, self.node(tree, operand)?);
                self.cast(&value, &ty)
            }
            (Form::Call, args) => {
                let args: Vec<Expr> = args.iter().map(|arg| self.node_value(tree, arg)).collect::<Outcome<_>>()?;
                let name = tree.tokens(first);
                if name.len() == 1 && self.is_builtin(name.start) {
                    return self.builtin_call(name.start, args);
                }
                let callee = self.node(tree, first)?;
                self.call(&callee, args)
            }
            (Form::Subscript, [index]) => {
                let (base, index) = (self.node_value(tree, first)?, self.node_value(tree, index)?);
                require(base.ty().is_pointer() || index.ty().is_pointer(), "it indexes something that is no array")?;
                Ok(self.binary("+", &base, &index)?.deref())
            }
            (Form::Binary, [right]) => {
                let (left, right) = (self.node_value(tree, first)?, self.node_value(tree, right)?);
                self.binary(self.text(operator), &left, &right)
            }
            (Form::Assignment, [value]) => {
                let (target, value) = (self.node(tree, first)?, self.node_value(tree, value)?);
                self.assignment(self.text(operator), target, &value)
            }
            (Form::Conditional, [yes, no]) => {
                let test = self.node_value(tree, first)?;
                let (yes, no) = (self.node_value(tree, yes)?, self.node_value(tree, no)?);
                self.conditional(test, &yes, &no)
            }
            (Form::Conditional, [no]) => {
                let (test, no) = (self.node_value(tree, first)?, self.node_value(tree, no)?);
                self.first_unless_zero(test, &no)
            }
            (Form::Comma, [second]) => {
                let (first, second) = (self.node(tree, first)?.decayed(), self.node_value(tree, second)?);
                let ty = second.ty().unqualified();
                Ok(Expr::new(ExprKind::Comma(first, second), ty))
            }
            _ => Err(Fault::Syntax.into()),
        }
    }

    /// GNU `test ?: no`.
    fn first_unless_zero(&mut self, test: Expr, no: &Expr) -> Outcome<Expr> {
        if test.children().is_empty() && !test.ty().is_volatile() {
            return self.conditional(test.clone(), &test, no);
        }
        require(!constant::is_constant(&test), "it leaves out the middle of a constant '?:'")?;
        self.reuse(test.ty());
        let (block, kept) = self.block_of(|this| Ok(this.temporary("first", test)))?;
        let value = self.conditional(kept.clone(), &kept, no)?;
        Ok(Expr::new(ExprKind::Statements(block, Some(value.clone())), value.ty().clone()))
    }

    /// What the grammar saw as one name or number.
    fn operand(&mut self, range: Range) -> Outcome<Expr> {
        let (at, word) = (range.start, self.text(range.start));
        let unknown = || format!("the constant {word} is not understood");
        match (self.tokens.get(at).kind, word) {
            _ if range.is_empty() => Err(Fault::Syntax.into()),
            (Kind::Number, _) => literal::number(word, &self.unit.target).ok_or_else(unknown),
            (Kind::Char, _) => literal::character(word, &self.code_unit(literal::parts(word).0)?).ok_or_else(unknown),
            (Kind::Str, _) => self.string(range),
            (Kind::Name, _) if range.len() == 1 => self.name(at),
            _ if range.len() == 1 => Err(Fault::Syntax.into()),
            (_, "(") if self.text(at + 1) == "{" => {
                require(self.tokens.after(at + 1) + 1 == range.end, "a statement expression is malformed")?;
                self.statement_expression(at + 1)
            }
            (_, "(") => {
                let ty = self.type_name(self.tokens.inside(at))?;
                let (ty, init) = self.sized_initializer(&ty, self.tokens.after(at)..range.end)?;
                Ok(Expr::new(ExprKind::Compound(init), ty))
            }
            _ => self.special_form(word, self.tokens.inside(at + 1)),
        }
    }

    /// The type of an element of a string with this prefix.
    fn code_unit(&self, prefix: &str) -> Outcome<Type> {
        let target = &self.unit.target;
        Ok(match prefix {
            "L" => self.basic_type(&self.tokens.macros.text("__WCHAR_TYPE__").split(' ').collect::<Vec<_>>())?,
            "u" => target.int(Rank::Short, false),
            "U" => target.int(Rank::Int, false),
            _ => target.int(Rank::PlainChar, false),
        })
    }

    fn string(&self, range: Range) -> Outcome<Expr> {
        let parts = || range.clone().map(|at| literal::parts(self.text(at)));
        let prefix = parts().map(|part| part.0).max().unwrap_or_default();
        let unit = self.code_unit(prefix)?;
        let bits = unit.as_int().ok_or("wide characters have an unusual type")?.bits;
        let units: Option<Vec<_>> = parts().map(|part| literal::units(part.1, bits)).collect();
        Ok(literal::string(prefix, &units.ok_or("a string has an unknown escape")?.concat(), &unit))
    }

    fn name(&mut self, at: usize) -> Outcome<Expr> {
        let name = self.text(at);
        match self.lookup(at)? {
            Some(Symbol::Value(value)) => return Ok(value),
            Some(Symbol::Type(_)) => return Err(format!("the type '{name}' stands where a value should")),
            Some(Symbol::Unfinished) => return Err(format!("'{name}' is used before its length is known")),
            None => {}
        }
        let is_c23 = self.unit.target.standard >= 202_311;
        match (name, &self.here.function) {
            ("__func__" | "__FUNCTION__" | "__PRETTY_FUNCTION__", Some(function)) => {
                // clang adds the types to the name. Only the message of a failed `assert` may lack them.
                let in_assertion = self.tokens.get(at.wrapping_sub(2)).kind == Kind::Number
                    && self.tokens.get(at.wrapping_sub(4)).kind == Kind::Str;
                let differs = name == "__PRETTY_FUNCTION__" && self.tokens.macros.has("__clang__");
                require(!differs || in_assertion, "it uses __PRETTY_FUNCTION__")?;
                let units: Vec<u32> = function.name().bytes().map(u32::from).collect();
                Ok(literal::string("", &units, &self.code_unit("")?))
            }
            ("true" | "false", _) if is_c23 => {
                Ok(Expr::int((name == "true").into(), &self.unit.target.int(Rank::Bool, false)))
            }
            ("nullptr", _) if is_c23 => Ok(Expr::int(0, &Type::void().pointer())),
            _ => self.implicit_function(at).ok_or_else(|| format!("'{name}' is not declared")),
        }
    }

    /// C89 takes a name that is called before it is declared for a function that returns `int`. That
    /// is accepted where the file goes on to say so: compilers give other types to names they know.
    fn implicit_function(&mut self, at: usize) -> Option<Expr> {
        let name = self.text(at);
        let is_listed = matches!(self.outline.names.get(name), Some((_, Declared::Linked(_))));
        let Symbol::Value(value) = (is_listed && self.text(at + 1) == "(").then(|| self.global(name).ok())?? else {
            return None;
        };
        value.ty().signature().is_some_and(|signature| signature.result == Type::int()).then_some(value)
    }
}
