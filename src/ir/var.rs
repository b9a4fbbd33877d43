//! Named things: variables, functions and labels.

use super::Type;
use super::types::compare_by;
use std::cmp::Ordering;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Identities only grow, so their order is the same in every run. Their values are never printed.
pub(super) fn fresh_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Relaxed)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    /// An automatic variable or a parameter.
    Local,
    /// A `static` inside a function.
    StaticLocal,
    /// An object at file scope.
    Global,
    /// A function of the user's, of a library or of the compiler.
    Function,
    /// A function that a pass made.
    Helper,
    Label,
}

/// Equal only to itself. The name of a local, helper or label is a hint: the printer makes it unique.
#[derive(Clone)]
pub struct Var(Rc<VarData>);

struct VarData {
    id: u64,
    name: Rc<str>,
    ty: Type,
    storage: Storage,
}

compare_by!(Var, |var| var.0.id);

impl Var {
    pub fn new(name: &str, ty: Type, storage: Storage) -> Self {
        Self(Rc::new(VarData { id: fresh_id(), name: name.into(), ty, storage }))
    }

    /// A new assignable local.
    pub fn local(name: &str, ty: &Type) -> Self {
        Self::new(name, ty.unqualified(), Storage::Local)
    }

    pub fn label(name: &str) -> Self {
        Self::new(name, Type::void(), Storage::Label)
    }

    /// The name of a new function that takes `params`.
    pub fn helper(name: &str, result: &Type, params: &[Var]) -> Self {
        let params = params.iter().map(|param| param.ty().unqualified()).collect();
        Self::new(name, Type::function(result.unqualified(), params), Storage::Helper)
    }

    /// Another variable of the same name and type.
    pub fn twin(&self) -> Self {
        Self::new(self.name(), self.ty().clone(), self.storage())
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub fn ty(&self) -> &Type {
        &self.0.ty
    }

    pub fn storage(&self) -> Storage {
        self.0.storage
    }

    pub fn is_local(&self) -> bool {
        self.storage() == Storage::Local
    }

    pub fn is_function(&self) -> bool {
        matches!(self.storage(), Storage::Function | Storage::Helper)
    }
}

impl std::fmt::Debug for Var {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}#{}", self.name(), self.0.id)
    }
}
