//! Parses stand-in text with tree-sitter-c, and checks the tree.
//!
//! The grammar does not know which names are types, and so misreads plain C without any sign of an
//! error. It is therefore shown only stand-ins (see `stand_in.rs`) that can be read in one way. Each
//! piece of that text remembers the real tokens that it stands for. Since the names are gone, the
//! same few texts come up again and again, and each is parsed once.

use super::limits::MAX_DEPTH;
use super::tokens::Range;
use foldhash::HashMap;
use std::rc::Rc;
use tree_sitter::{Parser, TreeCursor};

/// Text for the grammar, as pieces that each stand for a run of tokens.
#[derive(Default)]
pub struct StandIn {
    text: String,
    offsets: Vec<usize>,
    tokens: Vec<Range>,
}

impl StandIn {
    pub fn push(&mut self, text: &str, tokens: Range) {
        self.offsets.push(self.text.len());
        self.tokens.push(tokens);
        self.text.push_str(text);
        self.text.push(' ');
    }

    pub fn ends_with(&self, text: &str) -> bool {
        self.text.trim_end().ends_with(text)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Leaf,
    Parenthesized,
    Postfix,
    Call,
    Subscript,
    Prefix,
    Cast,
    Binary,
    Conditional,
    Assignment,
    Comma,
    Block,
    Simple,
    Labeled,
    If,
    While,
    Do,
    For,
    Pointer,
    Array,
    Function,
    /// A node whose children matter only to its parent.
    Other,
}

fn form(kind: &str) -> Form {
    match kind {
        "number_literal" | "identifier" => Form::Leaf,
        "parenthesized_expression" | "parenthesized_declarator" => Form::Parenthesized,
        "field_expression" => Form::Postfix,
        "call_expression" => Form::Call,
        "subscript_expression" => Form::Subscript,
        "unary_expression" | "pointer_expression" | "update_expression" => Form::Prefix,
        "cast_expression" => Form::Cast,
        "binary_expression" => Form::Binary,
        "conditional_expression" => Form::Conditional,
        "assignment_expression" => Form::Assignment,
        "comma_expression" => Form::Comma,
        "compound_statement" => Form::Block,
        "expression_statement" => Form::Simple,
        "labeled_statement" => Form::Labeled,
        "if_statement" => Form::If,
        "while_statement" => Form::While,
        "do_statement" => Form::Do,
        "for_statement" => Form::For,
        "pointer_declarator" => Form::Pointer,
        "array_declarator" => Form::Array,
        "function_declarator" => Form::Function,
        _ => Form::Other,
    }
}

#[derive(Debug)]
pub struct Node {
    pub form: Form,
    /// The named children.
    pub children: Vec<Node>,
    /// The first and the last piece.
    first: usize,
    last: usize,
    /// How tightly the node binds, as an expression.
    precedence: u8,
}

pub struct Tree {
    root: Rc<Node>,
    tokens: Vec<Range>,
}

impl Tree {
    /// The one statement or declaration that the text holds.
    pub fn top(&self) -> &Node {
        &self.root.children[0]
    }

    pub fn tokens(&self, node: &Node) -> Range {
        self.tokens[node.first].start..self.tokens[node.last].end
    }

    /// The tokens of the piece that `node` begins with.
    pub fn first(&self, node: &Node) -> Range {
        self.tokens[node.first].clone()
    }

    /// The tokens of the piece that follows `node`.
    pub fn following(&self, node: &Node) -> Range {
        self.tokens.get(node.last + 1).cloned().unwrap_or_default()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Syntax,
    TooDeep,
}

pub struct Grammar {
    parser: Parser,
    trees: HashMap<String, Result<Rc<Node>, Fault>>,
}

impl Grammar {
    pub fn new() -> Self {
        let mut parser = Parser::new();
        parser.set_language(&tree_sitter_c::LANGUAGE.into()).expect("the grammar is built for this tree-sitter");
        Self { parser, trees: HashMap::default() }
    }

    pub fn parse(&mut self, stand_in: StandIn) -> Result<Tree, Fault> {
        let root = match self.trees.get(&stand_in.text) {
            Some(known) => known.clone(),
            None => {
                let root = self.parse_anew(&stand_in).map(Rc::new);
                self.trees.insert(stand_in.text, root.clone());
                root
            }
        };
        Ok(Tree { root: root?, tokens: stand_in.tokens })
    }

    fn parse_anew(&mut self, stand_in: &StandIn) -> Result<Node, Fault> {
        // Recovery from an error is slow, and of no use here.
        let mut stop_at_error = |state: &tree_sitter::ParseState| match state.has_error() {
            true => std::ops::ControlFlow::Break(()),
            false => std::ops::ControlFlow::Continue(()),
        };
        let options = tree_sitter::ParseOptions::new().progress_callback(&mut stop_at_error);
        let mut read = |offset: usize, _| stand_in.text.as_bytes().get(offset..).unwrap_or_default();
        self.parser.reset();
        let tree = self.parser.parse_with_options(&mut read, None, Some(options));
        let tree = tree.filter(|tree| !tree.root_node().has_error()).ok_or(Fault::Syntax)?;
        let root = convert(&mut tree.walk(), stand_in, 0)?;
        if root.children.len() == 1 { Ok(root) } else { Err(Fault::Syntax) }
    }
}

fn convert(cursor: &mut TreeCursor, stand_in: &StandIn, depth: usize) -> Result<Node, Fault> {
    if depth > MAX_DEPTH {
        return Err(Fault::TooDeep);
    }
    let node = cursor.node();
    let mut children = Vec::new();
    let mut more = cursor.goto_first_child();
    while more {
        if cursor.node().is_named() {
            let child = convert(cursor, stand_in, depth + 1)?;
            match cursor.node().kind() {
                "else_clause" | "argument_list" => children.extend(child.children),
                _ => children.push(child),
            }
        }
        more = cursor.goto_next_sibling() || !cursor.goto_parent();
    }
    let piece = |offset: usize| stand_in.offsets.partition_point(|start| *start <= offset).saturating_sub(1);
    let form = form(node.kind());
    let operator = children.first().and_then(|left: &Node| stand_in.offsets.get(left.last + 1));
    let operator = operator.and_then(|offset| stand_in.text[*offset..].split(' ').next()).unwrap_or_default();
    let (first, last) = (piece(node.start_byte()), piece(node.end_byte().saturating_sub(1)));
    let node = Node { form, children, first, last, precedence: precedence(form, operator) };
    if binds_legally(&node) { Ok(node) } else { Err(Fault::Syntax) }
}

const UNARY: u8 = 13;

fn precedence(form: Form, operator: &str) -> u8 {
    match (form, operator) {
        (Form::Comma, _) => 0,
        (Form::Assignment, _) => 1,
        (Form::Conditional, _) => 2,
        (Form::Binary, "||") => 3,
        (Form::Binary, "&&") => 4,
        (Form::Binary, "|") => 5,
        (Form::Binary, "^") => 6,
        (Form::Binary, "&") => 7,
        (Form::Binary, "==" | "!=") => 8,
        (Form::Binary, "<" | "<=" | ">" | ">=") => 9,
        (Form::Binary, "<<" | ">>") => 10,
        (Form::Binary, "+" | "-") => 11,
        (Form::Binary, _) => 12,
        (Form::Prefix | Form::Cast, _) => UNARY,
        _ => UNARY + 1,
    }
}

/// Whether C's grammar lets the operands of `node` stand there without parentheses.
fn binds_legally(node: &Node) -> bool {
    let (Some(first), Some(last)) = (node.children.first(), node.children.last()) else { return true };
    let (left, own, right) = (first.precedence, node.precedence, last.precedence);
    match node.form {
        Form::Postfix | Form::Call | Form::Subscript => left >= own,
        Form::Prefix => right >= own && last.last == node.last,
        Form::Cast => right >= own,
        Form::Binary => left >= own && right > own,
        Form::Conditional => left > own && right >= own,
        Form::Assignment => left >= UNARY && right >= own,
        _ => true,
    }
}
