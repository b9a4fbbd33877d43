//! The call graph and its recursive groups.

use crate::ir::{Function, Stmt, Var, each_expr};
use petgraph::Direction::Incoming;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{Bfs, Walker};
use std::collections::{BTreeMap, BTreeSet};

/// The functions that `block` calls directly.
pub fn callees(block: &[Stmt]) -> BTreeSet<Var> {
    let mut found = BTreeSet::new();
    each_expr(block, &mut |expr| found.extend(expr.as_call().map(|(callee, _)| callee.clone())));
    found
}

pub struct CallGraph {
    /// Of the functions that are defined, and those that they call.
    graph: DiGraph<Var, ()>,
    nodes: BTreeMap<Var, NodeIndex>,
    /// The strongly connected components that hold a cycle, each in source order.
    groups: Vec<Vec<Var>>,
    group_of: BTreeMap<Var, usize>,
}

impl CallGraph {
    pub fn new(functions: &[Function]) -> Self {
        let mut graph = DiGraph::new();
        let mut nodes: BTreeMap<_, _> =
            functions.iter().map(|f| (f.name.clone(), graph.add_node(f.name.clone()))).collect();
        for function in functions {
            for callee in callees(&function.body) {
                let callee = *nodes.entry(callee).or_insert_with_key(|name| graph.add_node(name.clone()));
                graph.add_edge(nodes[&function.name], callee, ());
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
        Self { graph, nodes, groups, group_of }
    }

    pub fn callers(&self, function: &Var) -> impl Iterator<Item = &Var> {
        let callers = self.nodes.get(function).map(|node| self.graph.neighbors_directed(*node, Incoming));
        callers.into_iter().flatten().map(|node| &self.graph[node])
    }

    pub fn reached(&self, function: &Var) -> impl Iterator<Item = &Var> {
        let reached = self.nodes.get(function).map(|node| Bfs::new(&self.graph, *node).iter(&self.graph));
        reached.into_iter().flatten().map(|node| &self.graph[node])
    }

    pub fn group(&self, function: &Var) -> &[Var] {
        self.group_of.get(function).map_or(&[], |at| &self.groups[*at])
    }
}
