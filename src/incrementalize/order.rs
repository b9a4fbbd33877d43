//! Step 3: writes a parallel assignment as a sequence, with temporaries only inside cycles.
//!
//! An assignment must come before those to the variables that it reads. The components of that
//! graph are written in topological order. In a component of several, one variable's new value waits
//! in a temporary, which breaks its cycles, and the rest is ordered in the same way.

use crate::ir::{Block, Expr, Stmt, Var};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

/// The values have no side effects, and no pointer reaches the variables.
pub fn in_sequence(assignments: &[(Var, Expr)]) -> Block {
    let mut graph = DiGraph::<&(Var, Expr), ()>::new();
    let changes = assignments.iter().filter(|(var, value)| value.as_var() != Some(var));
    let nodes: Vec<_> = changes.map(|assignment| graph.add_node(assignment)).collect();
    for (reader, written) in nodes.iter().flat_map(|a| nodes.iter().map(move |b| (*a, *b))) {
        if reader != written && graph[reader].1.mentions(&graph[written].0) {
            graph.add_edge(reader, written, ());
        }
    }
    let mut out = Block::new();
    for mut component in kosaraju_scc(&graph).into_iter().rev() {
        component.sort();
        let (var, value) = graph[component[0]];
        if component.len() == 1 {
            out.push(Stmt::assign(var, value));
            continue;
        }
        let next = Var::local(&format!("next_{}", var.name()), var.ty());
        out.push(Stmt::define(&next, value));
        out.extend(in_sequence(&component[1..].iter().map(|node| graph[*node].clone()).collect::<Vec<_>>()));
        out.push(Stmt::assign(var, &next));
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{StmtKind, Type};

    fn targets(block: &[Stmt]) -> Vec<&str> {
        fn target(stmt: &Stmt) -> Option<&Var> {
            match &stmt.kind {
                StmtKind::Declare(var, _) => Some(var),
                _ => stmt.exprs().first()?.as_var(),
            }
        }
        block.iter().filter_map(target).map(Var::name).collect()
    }

    #[test]
    fn a_chain_needs_no_temporary() {
        let [p, v, w] = ["p", "v", "w"].map(|name| Var::local(name, &Type::int()));
        let block = in_sequence(&[(w.clone(), &w / 4), (p.clone(), &p - &v - &w), (v.clone(), &v + &w)]);
        assert_eq!(targets(&block), ["p", "v", "w"]);
    }

    #[test]
    fn a_cycle_needs_one() {
        let [a, b, c] = ["a", "b", "c"].map(|name| Var::local(name, &Type::int()));
        let block = in_sequence(&[(a.clone(), b.expr()), (b.clone(), c.expr()), (c.clone(), a.expr())]);
        assert_eq!(targets(&block), ["next_a", "b", "c", "a"]);
    }
}
