//! Shows the hierarchical control-flow graph, as an outline or for Graphviz.

use super::printer::Printer;
use crate::ir::{Function, Layout, Stmt, StmtKind, Unit};
use std::fmt::Write;

/// A meta-statement: a run of instructions, or a heading over named meta-basic-blocks.
enum Node {
    Instructions(Vec<String>),
    Nested(String, Vec<(&'static str, Vec<Node>)>),
}

fn nodes(printer: &mut Printer, block: &[Stmt]) -> Vec<Node> {
    let mut all = Vec::new();
    printer.scoped(|printer| {
        for stmt in block {
            match (node(printer, stmt), all.last_mut()) {
                (Node::Instructions(more), Some(Node::Instructions(run))) => run.extend(more),
                (node, _) => all.push(node),
            }
        }
    });
    all
}

fn node(printer: &mut Printer, stmt: &Stmt) -> Node {
    let (heading, roles) = match &stmt.kind {
        StmtKind::If(condition, ..) => (format!("if {}", printer.value(condition)), &["then", "else"][..]),
        StmtKind::Loop(looped) => {
            let test = if looped.test_first { "while" } else { "once, then while" };
            (format!("loop {test} {}", printer.value(&looped.condition)), &["body", "step"][..])
        }
        StmtKind::Switch(value, _) => (format!("switch {}", printer.value(value)), &["body"][..]),
        StmtKind::Scope(_) => ("scope".to_owned(), &["body"][..]),
        StmtKind::Define(record) => {
            printer.bind_tag(record);
            let definition = printer.capture(|printer| printer.define_record(record));
            return Node::Instructions(definition.lines().map(str::to_owned).collect());
        }
        StmtKind::Pragma(text) => return Node::Instructions(vec![format!("#pragma {text}")]),
        _ => {
            let text = printer.label(stmt).map(|label| label + ":").or_else(|| printer.simple(stmt));
            return Node::Instructions(text.unwrap_or_default().lines().map(str::to_owned).collect());
        }
    };
    Node::Nested(heading, roles.iter().zip(stmt.blocks()).map(|(role, block)| (*role, nodes(printer, block))).collect())
}

fn function(unit: &Unit, function: &Function) -> (String, Vec<Node>) {
    let layout = Layout::default();
    let mut printer = Printer::for_reading(unit, &layout);
    let header = printer.header(function);
    printer.bind_labels(&function.body);
    (header, nodes(&mut printer, &function.body))
}

/// The functions as indented text.
pub fn outline(unit: &Unit, functions: &[&Function]) -> String {
    fn write(out: &mut String, nodes: &[Node], depth: usize) {
        let indent = "  ".repeat(depth);
        for node in nodes {
            match node {
                Node::Instructions(run) => out.extend(run.iter().map(|line| format!("{indent}{line}\n"))),
                Node::Nested(heading, blocks) => {
                    let _ = writeln!(out, "{indent}{heading}");
                    for (role, block) in blocks.iter().filter(|(_, block)| !block.is_empty()) {
                        if blocks.len() > 1 {
                            let _ = writeln!(out, "{indent}  {role}");
                        }
                        write(out, block, depth + blocks.len());
                    }
                }
            }
        }
    }
    let show = |shown: &&Function| {
        let (header, body) = function(unit, shown);
        let mut out = format!("function {header}\n");
        write(&mut out, &body, 1);
        out
    };
    functions.iter().map(show).collect::<Vec<_>>().join("\n")
}

/// The functions as a Graphviz graph, with a cluster for each meta-basic-block.
pub fn dot(unit: &Unit, functions: &[&Function]) -> String {
    let mut graph = Graph { text: "digraph basecase {\nnode [shape=box, fontname=monospace];\n".to_owned(), count: 0 };
    for shown in functions {
        let (header, body) = function(unit, shown);
        graph.cluster(&header, &body, Vec::new());
    }
    graph.text + "}\n"
}

struct Graph {
    text: String,
    count: usize,
}

/// The start of an edge that has no end yet, and its label.
type Exit = (usize, &'static str);

fn escaped(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;").replace('\n', " ")
}

impl Graph {
    fn connect(&mut self, from: &[Exit], to: usize) {
        self.text.extend(from.iter().map(|(from, label)| format!("n{from} -> n{to} [label=\"{label}\"];\n")));
    }

    fn vertex(&mut self, label: &str, shape: &str, from: &[Exit]) -> usize {
        self.count += 1;
        let _ = writeln!(self.text, "n{} [shape={shape}, label=\"{label}\"];", self.count);
        self.connect(from, self.count);
        self.count
    }

    fn cluster(&mut self, label: &str, nodes: &[Node], entries: Vec<Exit>) -> Vec<Exit> {
        self.count += 1;
        let _ = writeln!(self.text, "subgraph cluster_{} {{\nlabel=\"{}\";", self.count, escaped(label));
        let exits = nodes.iter().fold(entries, |from, node| self.node(node, from));
        self.text += "}\n";
        exits
    }

    fn node(&mut self, node: &Node, from: Vec<Exit>) -> Vec<Exit> {
        let (heading, blocks) = match node {
            Node::Instructions(run) => {
                let label: String = run.iter().map(|line| escaped(line) + "\\l").collect();
                let vertex = self.vertex(&label, "box", &from);
                let jumps =
                    |line: &String| matches!(line.split(' ').next(), Some("return" | "goto" | "break" | "continue"));
                return if run.last().is_some_and(jumps) { Vec::new() } else { vec![(vertex, "")] };
            }
            Node::Nested(heading, blocks) => (heading, blocks),
        };
        let test = self.vertex(&escaped(heading), "ellipse", &from);
        if heading.starts_with("loop") {
            let round = blocks.iter().fold(vec![(test, "yes")], |from, (role, block)| self.cluster(role, block, from));
            self.connect(&round, test);
            return vec![(test, "no")];
        }
        blocks.iter().flat_map(|(role, block)| self.cluster(role, block, vec![(test, *role)])).collect()
    }
}
