//! The state of printing: the lines so far, the names in scope, and what the text needs around it.

use super::names::{Avoid, Names, Taken};
use super::support::Needs;
use super::{c89, tidy, wrap};
use crate::ir::{Expr, Function, Inlining, Layout, Record, Stmt, StmtKind, Storage, Unit, Var, each_stmt};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone)]
pub struct Printer<'a> {
    pub taken: Taken<'a>,
    /// Starts the name of every macro of ours.
    pub prefix: &'a str,
    /// The offset in the user's file at which the text will stand.
    pub at: usize,
    pub names: Names,
    pub vars: BTreeMap<Var, String>,
    /// The tags of the structs and unions that the text defines.
    pub tags: BTreeMap<Record, String>,
    /// The user's parameters, where the text stands among them and they hide names of file scope.
    pub hidden: BTreeSet<String>,
    /// The text comes from a pass, and is not the user's own printed back.
    pub is_new_code: bool,
    pub needs: Needs,
    /// The first thing that had no spelling at `at`. Printing goes on, but the text is of no use.
    pub fault: Option<String>,
    pub depth: usize,
    text: String,
}

/// An expression as C, for a remark.
pub fn expression(expr: &Expr) -> String {
    let (unit, layout) = (Unit::default(), Layout::default());
    Printer::for_reading(&unit, &layout).value(expr)
}

impl<'a> Printer<'a> {
    pub fn new(taken: Taken<'a>, prefix: &'a str, names: Names) -> Self {
        Self {
            taken,
            prefix,
            at: usize::MAX,
            names,
            vars: BTreeMap::new(),
            tags: BTreeMap::new(),
            hidden: BTreeSet::new(),
            is_new_code: false,
            needs: Needs::default(),
            fault: None,
            depth: 0,
            text: String::new(),
        }
    }

    /// For text that no compiler will see.
    pub fn for_reading(unit: &'a Unit, layout: &'a Layout) -> Self {
        Self::new(Taken { unit, layout }, "", Names::default())
    }

    pub fn is_c89(&self) -> bool {
        self.taken.unit.target.standard < 199_901
    }

    pub fn fail(&mut self, reason: String) {
        self.fault.get_or_insert(reason);
    }

    pub fn line(&mut self, line: &str) {
        let indent = "    ".repeat(self.depth);
        for (index, piece) in wrap::pieces(line, indent.len()).into_iter().enumerate() {
            let continued = if index == 0 { "" } else { "        " };
            self.text.extend([&indent, continued, piece, "\n"]);
        }
    }

    /// A line that is neither indented nor broken: a directive, or nothing.
    pub fn raw(&mut self, line: &str) {
        self.text.extend([line, "\n"]);
    }

    pub fn comment(&mut self, text: &str) {
        let text = text.replace(char::is_control, " ").replace("*/", "* /").replace("/*", "/ *").replace("??", "? ?");
        self.line(&format!("/* {text} */"));
    }

    /// What `print` writes, kept out of the text so far.
    pub fn capture(&mut self, print: impl FnOnce(&mut Self)) -> String {
        let before = std::mem::take(&mut self.text);
        print(self);
        std::mem::replace(&mut self.text, before)
    }

    pub fn scoped(&mut self, print: impl FnOnce(&mut Self)) {
        let scope = self.names.enter();
        print(self);
        self.names.leave(scope);
    }

    pub fn indented(&mut self, print: impl FnOnce(&mut Self)) {
        self.depth += 1;
        self.scoped(print);
        self.depth -= 1;
    }

    /// Whether a name of file scope can be used where the text will stand.
    pub fn is_visible(&self, name: &str) -> bool {
        !self.hidden.contains(name) && self.taken.unit.visible_from.get(name).is_some_and(|from| *from <= self.at)
    }

    /// Names `var` for the rest of the current scope.
    pub fn bind(&mut self, var: &Var) -> String {
        let name = match var.storage() {
            Storage::Global | Storage::Function => var.name().to_owned(),
            Storage::Helper => self.names.fresh(var.name(), self.taken, Avoid::Everything),
            Storage::Label if !self.hidden.is_empty() => self.names.fresh(var.name(), self.taken, Avoid::Everything),
            _ => self.names.fresh(var.name(), self.taken, Avoid::FileScope),
        };
        self.vars.insert(var.clone(), name.clone());
        name
    }

    pub fn name(&mut self, var: &Var) -> String {
        if let Some(name) = self.vars.get(var) {
            return name.clone();
        }
        let name = var.name();
        let builtin = var.is_function() && name.starts_with("__") && !self.taken.unit.visible_from.contains_key(name);
        match var.storage() {
            Storage::Function if builtin => self.needs.gnu = true,
            Storage::Global | Storage::Function if self.is_visible(name) => {}
            Storage::StaticLocal => {
                self.fail(format!("the new code would need the static variable '{name}' of another function"))
            }
            _ => self.fail(format!("'{name}' is not in scope where the new code would stand")),
        }
        name.to_owned()
    }

    /// The statements of a whole function, or of a block that no jump enters or leaves.
    pub fn body(&mut self, body: &[Stmt]) {
        let body = tidy::body(body);
        let body = if self.is_c89() { c89::declarations_first(&body) } else { body };
        self.bind_labels(&body);
        self.block(&body);
    }

    pub fn bind_labels(&mut self, body: &[Stmt]) {
        each_stmt(body, &mut |stmt| {
            if let StmtKind::Label(label) = &stmt.kind
                && !self.vars.contains_key(label)
            {
                self.bind(label);
            }
        });
    }

    /// Puts the text inside the user's definition of `function`.
    pub fn stand_in(&mut self, function: &Function) {
        self.vars.insert(function.name.clone(), function.name.name().to_owned());
        self.hidden.insert(function.name.name().to_owned());
        for param in &function.params {
            if param.name() == function.name.name() {
                self.vars.remove(&function.name);
            }
            self.names.reserve(param.name());
            self.hidden.insert(param.name().to_owned());
            self.vars.insert(param.clone(), param.name().to_owned());
        }
    }

    /// `T name(T1 a, T2 b)`, which brings the parameters into scope.
    pub fn header(&mut self, function: &Function) -> String {
        let mut params = Vec::new();
        for param in &function.params {
            let name = self.bind(param);
            params.push(self.declaration(param.ty(), &name));
        }
        let params = if params.is_empty() { "void".to_owned() } else { params.join(", ") };
        let declarator = format!("{}({params})", self.name(&function.name));
        self.declaration(&function.result(), &declarator)
    }

    fn helper_header(&mut self, helper: &Function) -> String {
        let hint = match helper.inlining {
            Inlining::Free => String::new(),
            Inlining::Always => self.support("INLINE") + " ",
            Inlining::Never => self.support("NOINLINE") + " ",
        };
        format!("static {hint}{}", self.header(helper))
    }

    pub fn prototype(&mut self, helper: &Function) {
        self.scoped(|this| {
            let header = this.helper_header(helper);
            this.line(&format!("{header};"));
        });
    }

    pub fn helper(&mut self, helper: &Function) {
        let outer = self.vars.clone();
        self.raw("");
        if !helper.comment.is_empty() {
            self.comment(&helper.comment);
        }
        self.scoped(|this| {
            let header = this.helper_header(helper);
            this.line(&format!("{header} {{"));
            this.indented(|this| this.body(&helper.body));
            this.line("}");
        });
        self.vars = outer;
    }
}
