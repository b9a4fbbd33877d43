//! The call graph and its recursive groups.

use crate::ir::{Function, Stmt, Var, each_expr};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::{BTreeMap, BTreeSet};

/// The functions that `block` calls directly.
pub fn callees(block: &[Stmt]) -> BTreeSet<Var> {
    let mut found = BTreeSet::new();
    each_expr(block, &mut |expr| found.extend(expr.as_call().map(|(callee, _)| callee.clone())));
    found
}

pub struct CallGraph {
    /// The strongly connected components that hold a cycle, each in source order.
    groups: Vec<Vec<Var>>,
    group_of: BTreeMap<Var, usize>,
}

impl CallGraph {
    pub fn new(functions: &[Function]) -> Self {
        let mut graph = DiGraph::<&Var, ()>::new();
        let nodes: BTreeMap<&Var, NodeIndex> = functions.iter().map(|f| (&f.name, graph.add_node(&f.name))).collect();
        for function in functions {
            for callee in callees(&function.body).iter().filter_map(|callee| nodes.get(callee)) {
                graph.add_edge(nodes[&function.name], *callee, ());
            }
        }
        let mut groups = Vec::new();
        let mut group_of = BTreeMap::new();
        for mut component in kosaraju_scc(&graph) {
            if component.len() > 1 || graph.contains_edge(component[0], component[0]) {
                component.sort();
                group_of.extend(component.iter().map(|node| (graph[*node].clone(), groups.len())));
                groups.push(component.iter().map(|node| graph[*node].clone()).collect());
            }
        }
        Self { groups, group_of }
    }

    pub fn group(&self, function: &Var) -> &[Var] {
        self.group_of.get(function).map_or(&[], |at| &self.groups[*at])
    }
}
