//! The core, which does no I/O: source and preprocessed text in, text and remarks out.

use crate::analysis::Program;
use crate::front;
use crate::incrementalize::{incrementalize, is_linear_recursion};
use crate::ir::{Change, Function, Opaque, Origin, Refusal, Rewrite, Verdict, verify};
use crate::options::{Options, Pass};
use crate::print::{self, Editor};
use crate::remark::Remark;
use crate::tabulate::tabulate;
use crate::unroll::{published, unroll};
use std::cell::LazyCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// A comment with these words, above a function or inside it, keeps it as it is.
const OPT_OUT: &str = "basecase: skip";

/// Attributes under which a helper would not run as the function does, or the definition may be replaced.
const FORBIDDING_ATTRIBUTES: [&str; 8] =
    ["weak", "naked", "target", "target_clones", "optimize", "section", "interrupt", "no_sanitize"];

type Entry = fn(&Program, &Function, &Options) -> Verdict;

/// A rewritten file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The new file. With nothing to gain, it is the input.
    pub text: Vec<u8>,
    /// What was rewritten, and what was left alone and why, in source order.
    pub remarks: Vec<Remark>,
    /// Whether a rewritten function may multiply complex numbers.
    pub multiplies_complex: bool,
}

/// The views of a file that `--emit` gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Emit {
    /// The hierarchical control-flow graph as text.
    Ir,
    /// The same for Graphviz.
    Dot,
    /// The file with every understood function printed back from the IR.
    Reprint,
}

/// Gives each function of the main file to the first pass that can rewrite it.
///
/// Every pass sees the unit as the user wrote it, and a rewrite keeps its function's name, type and
/// meaning. So a function may be called or inlined by new code whatever becomes of it, and the order
/// of the functions does not matter.
pub fn rewrite(
    path: &str,
    source: &[u8],
    preprocessed: &[u8],
    headers: front::Headers,
    options: &Options,
) -> Result<Outcome, front::Error> {
    let input = front::Input::new(path, source, preprocessed)?;
    let (mut unit, reading) = input.parse()?;
    options.dialect.restrict_library(&mut unit);
    let layout = front::layout(source, preprocessed);
    if print::is_rewritten(source, &layout) {
        return Ok(Outcome { text: source.to_vec(), remarks: Vec::new(), multiplies_complex: false });
    }
    let program = Program::new(&unit);
    let mut editor = Editor::new(path, source, &layout, &unit);
    let provenance = LazyCell::new(|| reading.provenance(&layout, headers));
    let (mut remarks, mut multiplies_complex) = (Vec::new(), false);
    for function in unit.functions.iter().filter(|f| is_selected(f.name.name(), &f.origin, options)) {
        if is_opted_out(function, &editor) {
            let reason = Refusal::new(0, format!("a comment says '{OPT_OUT}'"));
            remarks.push(Remark::left_alone(function.name.name(), &function.origin, None, reason));
            continue;
        }
        let mut refusals = Vec::new();
        for (pass, entry) in passes(&program, function, options) {
            let attempt = without_panic(|| {
                let Some(verdict) = entry(&program, function, options) else { return Ok(None) };
                check_attributes(function)?;
                let rewrite = verdict?;
                options.dialect.permits(&program, function)?;
                verify(function, &rewrite)?;
                let assumptions = provenance.assumptions(function, &|name| program.may_rely_on(name))?;
                editor.add(function, &rewrite, &assumptions, options.max_growth)?;
                Ok(Some(rewrite))
            });
            match attempt {
                Ok(None) => {}
                Ok(Some(rewrite)) => {
                    multiplies_complex |= crate::dialect::multiplies_complex(&program, function);
                    refusals.retain(Remark::is_internal_error);
                    refusals.push(Remark::rewrote(function, pass, rewrite));
                    break;
                }
                Err(why) => refusals.push(Remark::left_alone(function.name.name(), &function.origin, Some(pass), why)),
            }
        }
        remarks.append(&mut refusals);
    }
    remarks.extend(unit.opaque.iter().filter(|f| is_selected(&f.name, &f.origin, options)).map(not_understood));
    Ok(Outcome { text: editor.finish(), remarks, multiplies_complex })
}

/// Shows what the front end made of the functions of the main file.
pub fn emit(
    path: &str,
    source: &[u8],
    preprocessed: &[u8],
    options: &Options,
    view: Emit,
) -> Result<Vec<u8>, front::Error> {
    let (unit, _) = front::Input::new(path, source, preprocessed)?.parse()?;
    let functions: Vec<_> = unit.functions.iter().filter(|f| is_selected(f.name.name(), &f.origin, options)).collect();
    Ok(match view {
        Emit::Ir => {
            let opaque = unit.opaque.iter().filter(|f| is_selected(&f.name, &f.origin, options));
            let opaque: String = opaque.map(|f| format!("\nopaque {}: {}\n", f.name, f.reason)).collect();
            (print::outline(&unit, &functions) + &opaque).into_bytes()
        }
        Emit::Dot => print::dot(&unit, &functions).into_bytes(),
        Emit::Reprint => {
            let layout = front::layout(source, preprocessed);
            let mut editor = Editor::new(path, source, &layout, &unit);
            functions.into_iter().for_each(|function| editor.reprint(function));
            editor.finish()
        }
    })
}

/// The passes that change the order of growth go first, except that a recursion which branches is unrolled
/// rather than have its loops incrementalized.
fn passes(program: &Program, function: &Function, options: &Options) -> Vec<(Pass, Entry)> {
    let all: Vec<(Pass, Entry)> = match options.unroll {
        Some(_) => vec![(Pass::Unroll, published::unroll)],
        None if is_linear_recursion(program, function, options) => {
            vec![(Pass::Tabulate, tabulate), (Pass::Incrementalize, incrementalize), (Pass::Unroll, unroll)]
        }
        None => vec![(Pass::Tabulate, tabulate), (Pass::Unroll, unroll), (Pass::Incrementalize, incrementalize)],
    };
    all.into_iter().filter(|(pass, _)| options.passes.contains(pass)).collect()
}

fn is_selected(name: &str, origin: &Origin, options: &Options) -> bool {
    let names = |list: &[String]| list.iter().any(|listed| listed == name);
    origin.in_main_file && (options.only.is_empty() || names(&options.only)) && !names(&options.skip)
}

fn is_opted_out(function: &Function, editor: &Editor) -> bool {
    let says_so = |comment: &[u8]| {
        let text = String::from_utf8_lossy(comment);
        text.lines().any(|line| line.trim_start_matches([' ', '\t', '/', '*']).starts_with(OPT_OUT))
    };
    function.origin.span.is_some_and(|span| editor.comments(span).any(says_so))
}

fn check_attributes(function: &Function) -> Result<(), Refusal> {
    let forbidding = function.attributes.iter().find(|name| FORBIDDING_ATTRIBUTES.contains(&&***name));
    forbidding.map_or(Ok(()), |name| Err(Refusal::new(0, format!("it has the attribute '{name}'"))))
}

fn verify(function: &Function, rewrite: &Rewrite) -> Result<(), Refusal> {
    let (Change::Prologue(block) | Change::Body(block)) = &rewrite.change;
    let bodies = rewrite.helpers.iter().map(|helper| (helper, &helper.body));
    std::iter::once((function, block)).chain(bodies).try_for_each(|(owner, body)| {
        verify::body(&owner.params, &owner.result(), body)
            .map_err(|fault| Remark::internal_error(&format!("in '{}', {fault}", owner.name.name())))
    })
}

/// A fault in a pass costs one function its rewrite, and nothing more.
fn without_panic<T>(work: impl FnOnce() -> Result<T, Refusal>) -> Result<T, Refusal> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let message = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        Err(Remark::internal_error(message.unwrap_or("a panic")))
    })
}

fn not_understood(function: &Opaque) -> Remark {
    let reason = Refusal::new(0, format!("it was not understood: {}", function.reason));
    Remark::left_alone(&function.name, &function.origin, None, reason)
}
