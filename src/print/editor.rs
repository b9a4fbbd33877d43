//! Places rewrites in the user's file.
//!
//! ```c
//! #if /* the assumptions hold */
//! #define BASECASE_FAST_f
//! #endif
//! #ifdef BASECASE_FAST_f
//! static void f_8(int *p) { ... }
//! #endif
//! void f(int *p, int n) {
//! #ifdef BASECASE_FAST_f
//!     if (n == 8) { f_8(p); return; }
//! #endif
//!     /* the user's body */
//! }
//! ```
//!
//! Without the flag, what remains is the user's file.

use super::names::{Names, Taken};
use super::printer::Printer;
use super::splice::{Edit, OWN_LINES, Source};
use super::{c89, guard, support, tidy};
use crate::ir::{
    Assumptions, Block, Change, Expr, Function, Layout, Record, Refusal, Rewrite, Span, Stmt, StmtKind, Storage, Type,
    Unit, Var, any_stmt,
};
use std::collections::{BTreeMap, BTreeSet};

const MARK: &str = "/* Rewritten by basecase. To change a function, edit the original file and rewrite it again. */";

/// Whether `source` came out of an [`Editor`].
pub fn is_rewritten(source: &[u8], layout: &Layout) -> bool {
    layout.comments.iter().any(|comment| &source[comment.clone()] == MARK.as_bytes())
}

/// The flag of each set of conditions that is tested ahead of its function, by offset.
type Probes = BTreeMap<(usize, Vec<String>), String>;

pub struct Editor<'a> {
    source: Source<'a>,
    taken: Taken<'a>,
    prefix: String,
    /// The helpers and tags of the rewrites so far.
    names: Names,
    macros: BTreeSet<&'static str>,
    probes: Probes,
    edits: Vec<Edit>,
}

/// One function and what is to become of it.
struct Job<'a> {
    function: &'a Function,
    span: Span,
    /// Where the text that goes before the function stands.
    site: usize,
    flag: String,
    change: Change,
    helpers: Vec<Function>,
    records: &'a [Record],
    assumptions: &'a Assumptions,
}

/// The printed parts of a rewrite.
struct Parts<'a> {
    before: String,
    /// The edits of the function's body.
    inside: Vec<Edit>,
    /// Helpers that use what the file declares after the function.
    at_end: String,
    printer: Printer<'a>,
}

impl Job<'_> {
    fn block(&self) -> &Block {
        let (Change::Prologue(block) | Change::Body(block)) = &self.change;
        block
    }

    fn blocks(&self) -> Vec<&[Stmt]> {
        let helpers = self.helpers.iter().map(|helper| helper.body.as_slice());
        [self.block().as_slice(), &self.function.body].into_iter().chain(helpers).collect()
    }

    /// Moves a new body into a helper, from where it can name what the function itself cannot.
    fn outline(&mut self) -> bool {
        let (Change::Body(body), function) = (&self.change, self.function) else { return false };
        let name = Var::helper(&format!("{}_body", function.name.name()), &function.result(), &function.params);
        let comment = format!("The new body of {}.", function.name.name());
        let helper = Function::helper(&name, function.params.clone(), body.clone(), comment);
        let call = Expr::call(&name, function.params.iter().map(Var::expr));
        let movable = !declares_state(body) && function.name.ty().signature().is_some_and(|s| !s.variadic);
        self.change = Change::Body(vec![if call.ty().is_void() { Stmt::eval(call) } else { Stmt::ret(Some(call)) }]);
        self.helpers.push(helper);
        movable
    }
}

/// Whether a second copy of `block` would have variables of its own that outlive a call.
fn declares_state(block: &[Stmt]) -> bool {
    any_stmt(block, &mut |stmt| {
        matches!(&stmt.kind, StmtKind::Declare(var, _)
            if var.storage() == Storage::StaticLocal && !var.ty().innermost().quals.constant)
    })
}

impl<'a> Editor<'a> {
    pub fn new(path: &'a str, bytes: &'a [u8], layout: &'a Layout, unit: &'a Unit) -> Self {
        let taken = Taken { unit, layout };
        Self {
            source: Source { path, bytes, layout },
            taken,
            prefix: taken.free_prefix(),
            names: Names::default(),
            macros: BTreeSet::new(),
            probes: BTreeMap::new(),
            edits: Vec::new(),
        }
    }

    /// The comments above a definition and inside it.
    pub fn comments(&self, span: Span) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let source = self.source;
        let line_end = source.layout.line_starts.get(source.layout.physical_line(span.close) as usize);
        let trailing = source.layout.comments_in(span.close..line_end.copied().unwrap_or(source.bytes.len())).first();
        let inside = source.layout.comments_in(source.above(span.start)..span.close).iter();
        inside.chain(trailing).map(move |comment| &source.bytes[comment.clone()])
    }

    /// Adds `rewrite` of `function`, if it can be spelled there in at most `max_growth` bytes.
    pub fn add(
        &mut self,
        function: &Function,
        rewrite: &Rewrite,
        assumptions: &Assumptions,
        max_growth: usize,
    ) -> Result<(), Refusal> {
        let refuse = |reason: String| Refusal::new(0, reason);
        let span = self.editable(function).map_err(refuse)?;
        let mut job = Job {
            function,
            span,
            site: self.site(span),
            flag: format!("{}FAST_{}", self.prefix, function.name.name()),
            change: rewrite.change.clone(),
            helpers: rewrite.helpers.clone(),
            records: &rewrite.records,
            assumptions,
        };
        let prefix = self.prefix.clone();
        let mut parts = self.print(&job, &prefix);
        if parts.is_err() && job.outline() {
            parts = self.print(&job, &prefix).or(parts);
        }
        let Parts { before, inside, at_end, mut printer } = parts.map_err(refuse)?;
        let mut probes = self.probes.clone();
        let mut edits = self.guard(&job, &mut printer, &mut probes);
        edits.push(Edit::insert(job.site, before));
        edits.extend(inside);
        edits.extend((!at_end.is_empty()).then(|| Edit::insert(self.source.bytes.len(), at_end)));
        if let Some(name) = self.poisoned(&edits) {
            return Err(refuse(format!("the new code needs '{name}', which a pragma poisons")));
        }
        let top = Edit::insert(0, self.heading(&printer.needs.macros));
        let growth: usize = edits.iter().chain([&top]).map(|edit| self.source.cost(edit)).sum();
        if growth > max_growth {
            return Err(refuse(format!("the new code takes {growth} bytes, and --max-growth allows {max_growth}")));
        }
        self.edits.extend(edits);
        self.macros.extend(printer.needs.macros);
        (self.names, self.probes) = (printer.names, probes);
        self.names.settle();
        Ok(())
    }

    /// Replaces the body of `function` by what its IR prints as, with no guard. Where that cannot
    /// be done, a comment says why.
    pub fn reprint(&mut self, function: &Function) {
        if let (Err(reason), Some(span)) = (self.try_reprint(function), function.origin.span) {
            let mut printer = Printer::new(self.taken, &self.prefix, Names::default());
            let comment = printer.capture(|printer| printer.comment(&format!("Not reprinted: {reason}.")));
            self.edits.push(Edit::insert(self.source.after_brace(span.open), comment));
        }
    }

    fn try_reprint(&mut self, function: &Function) -> Result<(), String> {
        let span = self.editable(function)?;
        if any_stmt(&function.body, &mut |stmt| matches!(stmt.kind, StmtKind::Pragma(_))) {
            return Err("a pragma may depend on how the code after it is written".to_owned());
        }
        let mut printer = Printer::new(self.taken, &self.prefix, Names::default());
        printer.at = span.open;
        printer.depth = 1;
        printer.stand_in(function);
        let body = printer.capture(|printer| printer.body(&function.body));
        printer.fault.map_or(Ok(()), Err)?;
        // The rest of the file may rely on the macros that the old body defines.
        let directives = self.source.layout.directives_in(span.open..span.close).iter();
        let kept = directives.filter(|d| !matches!(d.name.as_str(), "pragma" | "include" | "line" | ""));
        let kept: String = kept.map(|directive| format!("#{} {}\n", directive.name, directive.text)).collect();
        self.macros.extend(printer.needs.macros);
        let bytes = self.source.after_brace(span.open).min(span.close)..span.close;
        self.edits.push(Edit { bytes, text: self.shielded(&body) + &kept });
        Ok(())
    }

    /// The new file.
    pub fn finish(self) -> Vec<u8> {
        let Some(first) = self.edits.iter().map(|edit| edit.bytes.start).min() else {
            return self.source.bytes.to_vec();
        };
        let mut edits = vec![Edit::insert(self.source.top().min(first), self.heading(&self.macros))];
        edits.extend(self.edits);
        self.source.apply(edits)
    }

    /// A word of `edits` that the file forbids where it would stand.
    fn poisoned(&self, edits: &[Edit]) -> Option<&'a str> {
        let pragmas = self.source.layout.directives.iter().filter(|directive| directive.name == "pragma");
        let lists = pragmas.filter_map(|it| Some((it.bytes.end, it.text.split_once(" poison ")?.1)));
        lists.flat_map(|(from, names)| names.split_whitespace().map(move |name| (from, name))).find_map(
            |(from, name)| {
                let uses = |edit: &Edit| edit.bytes.start >= from && words(&edit.text).any(|word| word == name);
                edits.iter().any(uses).then_some(name)
            },
        )
    }

    fn heading(&self, macros: &BTreeSet<&str>) -> String {
        format!("{MARK}\n{}", support::definitions(macros, &self.prefix))
    }

    fn editable(&self, function: &Function) -> Result<Span, String> {
        let span = function.origin.span.ok_or("a macro makes its definition; write it out in the file")?;
        let layout = self.source.layout;
        let crosses = |conditional: &Vec<usize>| {
            let extent = layout.extent(conditional);
            let inside = |index: &usize| (span.open..span.close).contains(&layout.directives[*index].bytes.start);
            (extent.start < span.open || extent.end > span.close) && conditional.iter().any(inside)
        };
        if !layout.directives_in(span.open..span.close).is_empty() && layout.conditionals.iter().any(crosses) {
            return Err("an #if holds only one of the braces of its body".to_owned());
        }
        if !(layout.presumed(span.start).0..=layout.presumed(span.open).0).contains(&function.origin.line) {
            return Err("a #line before it could not be followed; give that a plain number".to_owned());
        }
        Ok(span)
    }

    /// Above the function and its comments, and outside any `#if` that holds only a part of its head.
    fn site(&self, span: Span) -> usize {
        let layout = self.source.layout;
        let mut extents = layout.conditionals.iter().map(|conditional| layout.extent(conditional));
        let split = extents.find(|extent| extent.start < span.start && (span.start..=span.open).contains(&extent.end));
        self.source.above(split.map_or(span.start, |extent| extent.start))
    }

    /// Prints the helpers before the function if they can stand there, and else at the end of the file.
    fn print<'p>(&self, job: &Job, prefix: &'p str) -> Result<Parts<'p>, String>
    where
        'a: 'p,
    {
        let helpers = tidy::reachable(job.block(), &job.helpers);
        if helpers.iter().any(|helper| declares_state(&helper.body)) {
            return Err("the new code would need its own copy of a static variable".to_owned());
        }
        if !helpers.is_empty() && job.function.is_inline && !job.function.is_static {
            return Err("an inline function that is not static may not call static helpers; make it static".to_owned());
        }
        let mut printer = Printer::new(self.taken, prefix, self.names.clone());
        (printer.at, printer.is_new_code) = (job.site, true);
        job.records.iter().for_each(|record| printer.bind_tag(record));
        helpers.iter().for_each(|helper| drop(printer.bind(&helper.name)));
        let records = printer.capture(|printer| job.records.iter().for_each(|record| printer.define_record(record)));
        let (declarations, at_end) = match self.helpers_ahead(job, &helpers, printer.clone()) {
            Some((text, ahead)) => {
                printer = ahead;
                (text, String::new())
            }
            None => Self::helpers_behind(job, &helpers, &mut printer),
        };
        let inside = self.inside(job, &mut printer);
        let preamble: String = printer.needs.preamble.iter().map(|text| format!("{text}\n")).collect();
        let before = self.generated(job, &mut printer, &(preamble + &records + &declarations));
        let at_end = self.generated(job, &mut printer, &at_end);
        printer.fault.take().map_or(Ok(Parts { before, inside, at_end, printer }), Err)
    }

    fn helpers_ahead<'p>(
        &self,
        job: &Job,
        helpers: &[&Function],
        mut printer: Printer<'p>,
    ) -> Option<(String, Printer<'p>)> {
        let (function, own) = (job.function, &job.function.name);
        let uses: Vec<BTreeSet<Var>> = helpers.iter().map(|helper| tidy::used(&helper.body)).collect();
        let mut prototype = None;
        if !printer.is_visible(own.name()) && uses.iter().any(|used| used.contains(own)) {
            prototype = Some(self.own_prototype(job)?);
            printer.vars.insert(own.clone(), own.name().to_owned());
        }
        // A struct that is declared here may be completed further down.
        let later = |other: &Function| other.origin.span.is_some_and(|span| span.start > job.span.start);
        let defined = |var: &Var| self.taken.unit.function(var.name()).filter(|it| it.name == *var);
        if helpers.iter().any(|helper| tidy::uses_records(&helper.body))
            && tidy::reachable_by(&function.body, &defined).into_iter().any(later)
        {
            return None;
        }
        let text = printer.capture(|printer| {
            prototype.inspect(|text| printer.raw(text));
            for (at, helper) in helpers.iter().enumerate() {
                if uses[..at].iter().any(|used| used.contains(&helper.name)) {
                    printer.prototype(helper);
                }
            }
            helpers.iter().for_each(|helper| printer.helper(helper));
        });
        printer.fault.is_none().then_some((text, printer))
    }

    /// The user's own head of the definition, where that also serves as a declaration.
    fn own_prototype(&self, job: &Job) -> Option<String> {
        let head = std::str::from_utf8(&self.source.bytes[job.span.start..job.span.open]).ok()?.trim_end();
        let words_are_plain = !words(head).any(|word| self.is_shielded(word));
        // After a deprecated declaration, gcc would warn of the function's calls of itself.
        let is_current = job.function.attributes.iter().all(|name| &**name != "deprecated");
        let plain = head.ends_with(')') && !head.contains(['#', '{', ';', '/', '\\']) && words_are_plain && is_current;
        (plain && job.function.name.ty().signature()?.prototyped).then(|| format!("{};", head.replace('\r', "")))
    }

    /// The prototypes to go before the function, and the definitions.
    fn helpers_behind(job: &Job, helpers: &[&Function], printer: &mut Printer) -> (String, String) {
        let used = tidy::used(job.block());
        let (entries, inner): (Vec<&Function>, Vec<_>) = helpers.iter().partition(|helper| used.contains(&helper.name));
        let prototypes = printer.capture(|printer| entries.iter().for_each(|helper| printer.prototype(helper)));
        printer.at = usize::MAX;
        let definitions = printer.capture(|printer| {
            inner.iter().for_each(|helper| printer.prototype(helper));
            helpers.iter().for_each(|helper| printer.helper(helper));
        });
        (prototypes, definitions)
    }

    /// `text` at file scope, under the flag, and with lines that are not taken for the user's.
    fn generated(&self, job: &Job, printer: &mut Printer, text: &str) -> String {
        if text.is_empty() {
            return String::new();
        }
        let text = printer.capture(|printer| printer.quietly(|printer| printer.raw(&self.shielded(text))));
        format!("#ifdef {}\n{OWN_LINES}{text}#endif\n", job.flag)
    }

    /// The edits between the braces of the function.
    fn inside(&self, job: &Job, printer: &mut Printer) -> Vec<Edit> {
        let Job { function, span, flag, .. } = job;
        let scope = printer.names.enter();
        printer.at = span.open;
        printer.depth = 1;
        printer.stand_in(function);
        let conditions = printer.constant_conditions(&guard::types(&job.blocks()), job.assumptions);
        // Skipping the user's body would skip its directives too.
        let directives = self.source.layout.directives_in(span.open..span.close);
        let has_effect = directives.iter().any(|d| matches!(d.name.as_str(), "define" | "undef" | "include" | "line"))
            || self.source.layout.words.contains("__COUNTER__");
        let replaces = matches!(job.change, Change::Body(_)) && conditions.is_empty() && !has_effect;
        let block = match &job.change {
            Change::Body(body) if replaces => self.with_uses_of_old_body(job, body),
            Change::Body(body) => ending_in_return(function, body),
            Change::Prologue(block) => block.clone(),
        };
        let opening = match conditions.into_iter().collect::<Vec<_>>().join(" && ") {
            all if !all.is_empty() => Some(format!("if ({all}) {{")),
            _ => (!replaces && (printer.is_c89() || block.iter().any(c89::is_declaration))).then(|| "{".to_owned()),
        };
        let mut text = printer.capture(|printer| {
            printer.quietly(|printer| {
                printer.depth += usize::from(opening.is_some());
                let body = printer.capture(|printer| printer.body(&block));
                printer.depth = 1;
                opening.iter().for_each(|opening| printer.line(opening));
                printer.raw(self.shielded(&body).trim_end_matches('\n'));
                opening.iter().for_each(|_| printer.line("}"));
            });
        });
        printer.depth = 0;
        printer.names.leave(scope);
        let closing = if replaces {
            text += "#else\n";
            "#endif\n".to_owned()
        } else if printer.is_c89() {
            // The user's declarations must start a block.
            text += "    {\n#endif\n";
            format!("#ifdef {flag}\n    }}\n#endif\n")
        } else {
            text += "#endif\n";
            String::new()
        };
        let top = self.source.after_brace(span.open);
        let bottom = (!closing.is_empty()).then(|| Edit::insert(self.source.before(span.close).max(top), closing));
        let lines = if matches!(job.change, Change::Body(_)) { OWN_LINES } else { "" };
        [Edit::insert(top, format!("#ifdef {flag}\n{lines}{text}"))].into_iter().chain(bottom).collect()
    }

    /// `body`, after a mention of each parameter and each static that only the old body used.
    fn with_uses_of_old_body(&self, job: &Job, body: &[Stmt]) -> Block {
        let unit = self.taken.unit;
        let helpers = tidy::reachable(body, &job.helpers).into_iter().map(|helper| helper.body.as_slice());
        let used_here = tidy::used(&tidy::body(body));
        let used: BTreeSet<Var> =
            helpers.flat_map(|block| tidy::used(&tidy::body(block))).chain(used_here.clone()).collect();
        let may_be_static = |var: &Var| {
            let visible = unit.visible_from.get(var.name()).is_some_and(|from| *from <= job.span.open);
            let is_static =
                unit.function(var.name()).is_some_and(|function| function.name == *var && function.is_static);
            visible && *var != job.function.name && (var.storage() == Storage::Global || is_static)
        };
        let params = job.function.params.iter().filter(|param| !param.name().is_empty() && !used_here.contains(param));
        let statics =
            tidy::used(&job.function.body).into_iter().filter(|var| !used.contains(var) && may_be_static(var));
        let mentions = params.map(Var::expr).chain(statics.map(|var| var.expr().address()));
        mentions.map(|value| Stmt::eval(value.cast(&Type::void()))).chain(body.iter().cloned()).collect()
    }

    /// Names that start with two underscores are the compiler's to define.
    fn is_shielded(&self, word: &str) -> bool {
        self.taken.unit.macros.contains(word) && !word.starts_with("__")
    }

    /// `text`, which is already expanded, kept from the user's macros.
    fn shielded(&self, text: &str) -> String {
        let code = text.lines().filter(|line| !line.starts_with('#') && !line.starts_with("/*"));
        let names: BTreeSet<&str> = code.flat_map(words).filter(|word| self.is_shielded(word)).collect();
        let hide: String =
            names.iter().map(|name| format!("#pragma push_macro(\"{name}\")\n#undef {name}\n")).collect();
        let restore: String = names.iter().map(|name| format!("#pragma pop_macro(\"{name}\")\n")).collect();
        format!("{hide}{text}{restore}")
    }

    /// The directives that define the job's flag.
    fn guard(&self, job: &Job, printer: &mut Printer, probes: &mut Probes) -> Vec<Edit> {
        let target = &self.taken.unit.target;
        let mut plain = guard::target_conditions(target, &guard::types(&job.blocks()), job.assumptions);
        plain.extend(printer.needs.gnu.then(|| "defined(__GNUC__)".to_owned()));
        let mut edits = Vec::new();
        for (offset, conditions) in &job.assumptions.earlier {
            let fresh = format!("{}SAME_{}", self.prefix, probes.len() + 1);
            let flag = probes.entry((*offset, conditions.clone())).or_insert_with(|| {
                edits.push(Edit::insert(self.source.before(*offset), guard::define_if(&fresh, Vec::new(), conditions)));
                fresh
            });
            plain.push(format!("defined({flag})"));
        }
        let (markers, first_words) = printer.first_word_conditions(job.assumptions);
        let conditions = [job.assumptions.conditions.clone(), first_words].concat();
        let (name, test) = (job.function.name.name(), markers + &guard::define_if(&job.flag, plain, &conditions));
        let text = format!("/* In a build of another kind, {name} stays as it was written. */\n{test}");
        edits.push(Edit::insert(job.site, text));
        edits
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_ascii() && !c.is_alphanumeric() && c != '_' && c != '$')
}

/// `body`, made to return rather than run on into the text after it.
fn ending_in_return(function: &Function, body: &[Stmt]) -> Block {
    let result = function.result();
    let mut block = body.to_vec();
    if !matches!(body.last().map(|last| &last.kind), Some(StmtKind::Return(_))) {
        if result.is_void() {
            block.push(Stmt::ret(None));
        } else {
            // Only `main` may use the value that it falls off its end with, and that is zero.
            let nothing = Var::local("nothing", &result);
            let zero = StmtKind::Declare(nothing.clone(), Some(crate::ir::Init::List(Vec::new())));
            block.extend([zero.into(), Stmt::ret(Some(nothing.expr()))]);
        }
    }
    block
}
