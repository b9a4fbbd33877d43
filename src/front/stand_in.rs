//! Writes the text that the grammar is shown in place of statements, expressions and declarators.
//!
//! Each leaves out what the others are for, so that an expression is parsed only when the lowering
//! gets to it, and so knows exactly which names are types there.
//!
//! ```text
//! if (a) case 2: x++; y;       if ( 0 ) x : 0 ; 0 ;
//! (T)-sizeof(T) + (n)-i++      return ( int ) - 0 + ( 0 ) - 0 .p ;
//! *const (*rows)[n + 1]        int * ( * x ) [ ] = 0 ;
//! ```

use super::lex::Kind;
use super::outline::is_qualifier;
use super::syntax::{Fault, StandIn};
use super::tokens::{Range, Tokens};

/// The index of the colon, if a label or a `case` starts `range`.
pub fn label_end(tokens: &Tokens, range: Range) -> Option<usize> {
    match tokens.text(range.start) {
        "case" | "default" => tokens.separator(range, ":"),
        _ => (tokens.is_name(range.start) && tokens.text(range.start + 1) == ":").then_some(range.start + 1),
    }
}

/// The block that opens at `open`, with its conditions, declarations and simple statements hidden.
pub fn block(tokens: &Tokens, open: usize) -> Result<StandIn, Fault> {
    let mut out = StandIn::default();
    let (mut at, end) = (open, tokens.after(open));
    while at < end {
        let word = tokens.text(at);
        let (text, next) = match word {
            "{" | "}" | "else" | "do" => (word, at + 1),
            "if" | "while" | "for" | "switch" if tokens.text(at + 1) != "(" => return Err(Fault::Syntax),
            "if" => ("if ( 0 )", tokens.after(at + 1)),
            // The grammar wants braces after `switch`, which C does not. A `for` takes any statement.
            "for" | "switch" => ("for ( ; ; )", tokens.after(at + 1)),
            "while" => ("while ( 0 )", tokens.after(at + 1)),
            ";" => (";", at + 1),
            _ => match label_end(tokens, at..end) {
                // Among the items of a block a label is an item, so that a long run of them does not nest.
                Some(colon) if [";", "{", "}"].iter().any(|text| out.ends_with(text)) => ("0 ;", colon + 1),
                Some(colon) => ("x :", colon + 1),
                None => {
                    let stop = tokens.outer(at..end).find(|at| matches!(tokens.text(*at), ";" | "}"));
                    ("0 ;", stop.filter(|stop| tokens.text(*stop) == ";").ok_or(Fault::Syntax)? + 1)
                }
            },
        };
        out.push(text, at..next);
        at = next;
    }
    Ok(out)
}

pub fn is_assignment(operator: &str) -> bool {
    matches!(operator, "=" | "+=" | "-=" | "*=" | "/=" | "%=" | "<<=" | ">>=" | "&=" | "|=" | "^=")
}

/// Forms that look like calls but take types, or do not evaluate all their operands.
fn is_special_form(word: &str) -> bool {
    matches!(word, "_Generic" | "__builtin_va_arg" | "__builtin_offsetof")
        || matches!(word, "__builtin_types_compatible_p" | "__builtin_choose_expr")
}

/// The index after the operand at `at`, if it is one that the grammar need not look into.
fn operand_end(tokens: &Tokens, at: usize, starts_type: &dyn Fn(usize) -> bool) -> Option<usize> {
    let is_type = |open: usize| tokens.text(open) == "(" && starts_type(open + 1);
    let is_literal = |open: usize| is_type(open) && tokens.text(tokens.after(open)) == "{";
    match (tokens.get(at).kind, tokens.text(at)) {
        (_, "sizeof" | "_Alignof" | "__alignof__") if is_type(at + 1) && !is_literal(at + 1) => {
            Some(tokens.after(at + 1))
        }
        (_, word) if is_special_form(word) && tokens.text(at + 1) == "(" => Some(tokens.after(at + 1)),
        (_, "(") if tokens.text(at + 1) == "{" => Some(tokens.after(at)),
        (_, "(") if is_literal(at) => Some(tokens.after(tokens.after(at))),
        (Kind::Str, _) => (at..).find(|at| tokens.get(*at).kind != Kind::Str),
        (Kind::Name | Kind::Number | Kind::Char, _) => Some(at + 1),
        _ => None,
    }
}

/// `return` and the expression in `range`. `starts_type` tells whether a type name begins at a token.
pub fn expression(tokens: &Tokens, range: Range, starts_type: &dyn Fn(usize) -> bool) -> Result<StandIn, Fault> {
    let mut out = StandIn::default();
    out.push("return", range.start..range.start);
    let (mut at, mut after_operand, mut after_prefix) = (range.start, false, false);
    while at < range.end {
        let word = tokens.text(at);
        let operand = if after_operand { None } else { operand_end(tokens, at, starts_type) };
        let (text, next) = match (word, operand) {
            // The grammar assigns to no number, and takes no name before `=` for a type.
            (_, Some(end)) if is_assignment(tokens.text(end)) && !after_prefix => ("x", end),
            (_, Some(end)) => ("0", end),
            ("(", _) if !after_operand && starts_type(at + 1) => ("( int )", tokens.after(at)),
            ("." | "->", _) if tokens.is_name(at + 1) => (".p", at + 2),
            ("++" | "--", _) if after_operand => (".p", at + 1),
            ("sizeof" | "_Alignof" | "__alignof__", _) => ("!", at + 1),
            ("__real__" | "__imag__", _) => ("*", at + 1),
            ("&&", _) if !after_operand => ("!", at + 1),
            // The grammar has no comma operator in a subscript.
            ("[", _) => ("[ (", at + 1),
            ("]", _) => (") ]", at + 1),
            ("{" | "}" | ";" | "#" | "##" | "." | "->" | "...", _) => return Err(Fault::Syntax),
            _ if tokens.get(at).kind == Kind::Punct && !word.contains(['"', '\'']) => (word, at + 1),
            _ => return Err(Fault::Syntax),
        };
        out.push(text, at..next);
        after_prefix = !after_operand && text != "(";
        after_operand = matches!(text, "x" | "0" | ".p" | ")" | ") ]");
        at = next;
    }
    out.push(";", range.end..range.end);
    Ok(out)
}

/// A declaration with the declarator in `range`. An abstract one is given a name that stands for no tokens.
pub fn declarator(tokens: &Tokens, range: Range, starts_type: &dyn Fn(usize) -> bool) -> Result<StandIn, Fault> {
    let mut out = StandIn::default();
    out.push("int", range.start..range.start);
    let mut at = range.start;
    while at < range.end {
        let (text, next) = match tokens.text(at) {
            "*" => ("*", (at + 1..range.end).find(|at| !is_qualifier(tokens.text(*at))).unwrap_or(range.end)),
            "(" if !matches!(tokens.text(at + 1), ")" | "...") && !starts_type(at + 1) => ("(", at + 1),
            _ => break,
        };
        out.push(text, at..next);
        at = next;
    }
    let name = at..at + usize::from(at < range.end && tokens.is_name(at));
    at = name.end;
    out.push("x", name);
    while at < range.end {
        let text = match tokens.text(at) {
            "(" => "( )",
            "[" => "[ ]",
            ")" => ")",
            _ => return Err(Fault::Syntax),
        };
        out.push(text, at..tokens.after(at));
        at = tokens.after(at);
    }
    out.push("= 0 ;", range.end..range.end);
    Ok(out)
}
