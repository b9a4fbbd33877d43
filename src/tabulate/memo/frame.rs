//! Which locals a suspended call has to keep.

use crate::ir::{Stmt, StmtKind, Var, any_stmt};
use crate::tabulate::locals::Locals;
use crate::tabulate::recurrence::Recurrence;
use std::collections::BTreeMap;

/// For each call in `body`, by its result: the locals declared before it that may be used after it.
pub fn live_across_calls(recurrence: &Recurrence, body: &[Stmt]) -> BTreeMap<Var, Vec<Var>> {
    let mut walk = Walk { recurrence, now: 0, spans: BTreeMap::new(), calls: Vec::new() };
    walk.block(body);
    let locals = Locals::of(body);
    let jumps = any_stmt(body, &mut |stmt| matches!(stmt.kind, StmtKind::Goto(_)));
    let live = |result: &Var, at: usize| {
        let needed = |(var, span): &(&Var, &Span)| {
            *var != result && (jumps || span.declared < at && (at < span.last_use || locals.escapes(var)))
        };
        walk.spans.iter().filter(needed).map(|(var, _)| var.clone()).collect()
    };
    walk.calls.iter().map(|(result, at)| (result.clone(), live(result, *at))).collect()
}

/// In the order of the text. A use in a loop lasts to the end of that loop.
struct Span {
    declared: usize,
    last_use: usize,
}

struct Walk<'a> {
    recurrence: &'a Recurrence,
    now: usize,
    spans: BTreeMap<Var, Span>,
    calls: Vec<(Var, usize)>,
}

impl Walk<'_> {
    fn block(&mut self, block: &[Stmt]) {
        block.iter().for_each(|stmt| self.stmt(stmt));
    }

    fn stmt(&mut self, stmt: &Stmt) {
        self.now += 1;
        let start = self.now;
        if let StmtKind::Declare(var, _) = &stmt.kind
            && var.is_local()
        {
            self.spans.insert(var.clone(), Span { declared: start, last_use: start });
        }
        self.calls.extend(self.recurrence.site(stmt).map(|site| (site.result.clone(), start)));
        for expr in stmt.exprs() {
            expr.walk(&mut |part| {
                if let Some(span) = part.as_var().and_then(|var| self.spans.get_mut(var)) {
                    span.last_use = start;
                }
            });
        }
        stmt.blocks().into_iter().for_each(|inner| self.block(inner));
        if matches!(stmt.kind, StmtKind::Loop(_)) {
            self.now += 1;
            let carried = self.spans.values_mut().filter(|span| span.declared < start && start <= span.last_use);
            carried.for_each(|span| span.last_use = self.now);
        }
    }
}
