//! What a table costs, as a form and in words.

use super::Plan;
use super::forms::Forms;
use super::guard::Cells;
use super::storage::Storage;
use crate::analysis::Poly;
use crate::ir::{Stmt, StmtKind, Var};

/// The most rounds of each loop in the cells' costliest nest, in terms of coordinates and symbols.
pub fn inner_rounds(forms: &Forms) -> Vec<Poly> {
    fn nest(forms: &Forms, block: &[Stmt]) -> Vec<Poly> {
        let each = |stmt: &Stmt| {
            let mut inner = costliest(stmt.blocks().into_iter().map(|inner| nest(forms, inner)));
            inner.extend(rounds(forms, stmt));
            inner
        };
        costliest(block.iter().map(each))
    }
    costliest(forms.grid.recurrence.members.iter().map(|lane| nest(forms, &lane.body)))
}

fn costliest(nests: impl Iterator<Item = Vec<Poly>>) -> Vec<Poly> {
    nests
        .max_by_key(|nest| (nest.iter().filter(|rounds| rounds.as_constant().is_none()).count(), nest.len()))
        .unwrap_or_default()
}

fn rounds(forms: &Forms, stmt: &Stmt) -> Option<Poly> {
    let StmtKind::Loop(looped) = &stmt.kind else { return None };
    let StmtKind::Declare(copy, _) = &looped.body.first()?.kind else { return None };
    let counter = forms.counter(&copy.expr())?;
    let rounds = (forms.last(copy)? - forms.guess(&counter.start)) * counter.step.signum() + 1;
    Some(-forms.least(&-rounds)?).filter(|most| forms.is_free_of_data(most))
}

/// `O(m·n²)` from the factors' names.
fn order_of(mut factors: Vec<&str>) -> String {
    factors.sort_unstable();
    let power =
        |run: &[&str]| format!("{}{}", run[0], ["", "²", "³", "⁴", "⁵", "⁶"].get(run.len() - 1).unwrap_or(&"ⁿ"));
    let powers: Vec<_> = factors.chunk_by(|a, b| a == b).map(power).collect();
    format!("O({})", if powers.is_empty() { "1".to_owned() } else { powers.join("·") })
}

/// The summary and the steps of the remark. A key's name stands for the width of its range.
pub fn describe(plan: &Plan, storage: &Storage, by_diagonals: bool) -> (String, Vec<String>) {
    let (forms, order, axes) = (plan.forms, &plan.order, &plan.forms.grid.axes);
    let names: Vec<_> = order.loops.iter().map(|(axis, _)| axes[*axis].key.name()).collect();
    let size = |rounds: &Poly| {
        let along = axes
            .iter()
            .rev()
            .find(|axis| super::forms::slope(rounds, &axis.coordinate) != 0)
            .map(|axis| axis.key.clone());
        along.or_else(|| rounds.atoms().into_iter().find_map(|atom| forms.meaning(atom).as_var().cloned()))
    };
    let inner: Vec<_> = inner_rounds(forms).iter().filter_map(size).collect();
    let time = order_of(names.iter().copied().chain(inner.iter().map(Var::name)).collect());
    let kept = &names[usize::from(order.ring.is_some() && plan.cells == Cells::All)..];
    let memory = order_of(if kept.is_empty() && !forms.grid.lists.is_empty() { &names } else { kept }.to_vec());

    let way = |((_, sign), name): (&(usize, i128), &&str)| {
        format!("{name} {}", if *sign > 0 { "upward" } else { "downward" })
    };
    let ways: Vec<_> = order.loops.iter().zip(&names).map(way).collect();
    let stride = if order.stride > 1 { format!(", in steps of {}", order.stride) } else { String::new() };
    let mut steps = vec![format!("a table is filled with {}{stride}", ways.join(", then "))];
    steps.extend(
        by_diagonals
            .then(|| "unless it is narrow it is filled along its diagonals, whose cells are independent".to_owned()),
    );
    if order.lanes.len() > 1 {
        steps.push(format!("each cell holds {} results, one for each function and value of a flag", order.lanes.len()));
    }
    let (unit, place) =
        (if names.len() > 1 { "rows" } else { "cells" }, if storage.is_on_heap() { "heap" } else { "stack" });
    steps.push(order.ring.map_or_else(
        || "all of it is kept".to_owned(),
        |rows| {
            if order.in_place {
                "one row is kept, and overwritten".to_owned()
            } else {
                format!("a ring of {rows} {unit} is kept, on the {place}")
            }
        },
    ));
    steps.push(match plan.cells {
        Cells::All => "cells that the recursion would not reach are made harmless".to_owned(),
        Cells::Reached => {
            "the cells that the recursion would reach are marked first, and only those are filled".to_owned()
        }
    });
    (format!("exponential to {time} time, {memory} memory"), steps)
}
