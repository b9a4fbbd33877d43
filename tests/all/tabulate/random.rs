//! Random recurrences, each beside a twin that is memoised by hand.
//!
//! The twin runs first. It rules out the inputs on which the recurrence is undefined, and notes how far
//! each array is read, so that the rewrite runs on arrays that end there.
//! `BASECASE_TEST_SEEDS=100..200` runs other seeds.

use crate::support::{Run, Sandbox, fixture};
use std::env;

const FUNCTIONS: usize = 4;

struct Dice(fastrand::Rng);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0.usize(..bound)
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Down,
    Up,
    Pointer,
    List,
}

struct Key {
    name: char,
    kind: Kind,
    ty: &'static str,
}

impl Key {
    fn new(name: char, dice: &mut Dice) -> Self {
        let kind = dice.pick(&[Kind::Down, Kind::Down, Kind::Down, Kind::Up, Kind::Up, Kind::Pointer, Kind::List]);
        let ty = match kind {
            Kind::Pointer => "const int *",
            Kind::List => "const Node *",
            _ => dice.pick(&["int", "int", "int", "long", "unsigned", "size_t", "short"]),
        };
        Self { name, kind, ty }
    }

    fn is_number(&self) -> bool {
        matches!(self.kind, Kind::Down | Kind::Up)
    }

    fn first(&self) -> &'static str {
        match self.kind {
            Kind::Down => "size",
            Kind::Up => "0",
            Kind::Pointer => "text",
            Kind::List => "nodes",
        }
    }

    fn position(&self) -> String {
        match self.kind {
            Kind::Pointer => format!("{} - text", self.name),
            Kind::List => format!("{0} ? {0} - nodes : -1", self.name),
            _ => self.name.to_string(),
        }
    }

    /// Holds where fewer than `by` steps are left.
    fn ends(&self, by: usize, dice: &mut Dice) -> String {
        let x = self.name;
        match (self.kind, by, dice.below(3)) {
            (Kind::Down, 1, 0) => format!("{x} == 0"),
            (Kind::Down, _, 1) => format!("{x} <= {}", by - 1),
            (Kind::Down, ..) => format!("{x} < {by}"),
            (Kind::Up, 1, 0) => format!("{x} == n"),
            (Kind::Up, ..) => format!("{x} + {by} > n"),
            (Kind::Pointer, 1, _) => format!("!TEXT({x})"),
            (Kind::Pointer, ..) => format!("(!TEXT({x}) || !TEXT({x} + 1))"),
            (Kind::List, 1, _) => format!("!{x}"),
            (Kind::List, ..) => format!("({x} == NULL || !NODE({x})->next)"),
        }
    }

    fn moved(&self, by: &str) -> String {
        match (self.kind, by) {
            (Kind::List, "2") => format!("NODE(NODE({})->next)->next", self.name),
            (Kind::List, _) => format!("NODE({})->next", self.name),
            (Kind::Down, _) => format!("{} - {by}", self.name),
            _ => format!("{} + {by}", self.name),
        }
    }

    fn item(&self, dice: &mut Dice) -> String {
        let array = dice.pick(&["A", "B"]);
        match self.kind {
            Kind::Down => format!(
                "{array}({})",
                dice.pick(&[self.name.to_string(), self.moved("1"), format!("n - {}", self.name)])
            ),
            Kind::Up => format!("{array}({})", self.name),
            Kind::Pointer => format!("TEXT({})", self.name),
            Kind::List => format!("NODE({})->value", self.name),
        }
    }
}

struct Writer {
    dice: Dice,
    keys: Vec<Key>,
    /// The last parameter, and the values that calls pass for it.
    extra: Vec<String>,
}

impl Writer {
    fn item(&mut self) -> String {
        let at = self.dice.below(self.keys.len());
        self.keys[at].item(&mut self.dice)
    }

    fn number(&mut self) -> String {
        let numbers: Vec<_> = self.keys.iter().filter(|key| key.is_number()).map(|key| key.name.to_string()).collect();
        if numbers.is_empty() { "n".to_owned() } else { self.dice.pick(&numbers) }
    }

    fn term(&mut self) -> String {
        match self.dice.below(8) {
            0..=2 => self.item(),
            3 => format!("DIVIDE(999, (int){} - n + 1)", self.number()),
            4 => self.number(),
            5 => "x".to_owned(),
            _ => self.dice.below(9).to_string(),
        }
    }

    fn condition(&mut self) -> String {
        match self.dice.below(7) {
            0 | 1 => format!("{} {} {}", self.item(), self.dice.pick(&["==", "<", "!="]), self.item()),
            2 => format!("{} {} {}", self.number(), self.dice.pick(&["==", "<", ">="]), self.number()),
            3 => format!("{} > {}", self.number(), self.dice.below(20)),
            4 => "r % 3".to_owned(),
            5 => format!("x < {}", self.item()),
            _ => format!("{} > 1", self.item()),
        }
    }

    /// A call that moves the key `main` by `by`.
    fn call(&mut self, main: usize, by: &str) -> String {
        let mut args = Vec::new();
        for at in 0..self.keys.len() {
            let (roll, key) = (self.dice.below(12), &self.keys[at]);
            args.push(match roll {
                _ if at == main => key.moved(by),
                0..=3 => key.moved("1"),
                4 if at > main && key.is_number() => key.moved("-1"),
                5 if at > main && key.is_number() => self.number(),
                _ => key.name.to_string(),
            });
        }
        format!("CALL({}, {})", args.join(", "), self.dice.pick(&self.extra))
    }

    fn statement(&mut self) -> String {
        let main = self.dice.below(self.keys.len());
        let (name, kind) = (self.keys[main].name, self.keys[main].kind);
        let room = if kind == Kind::Down { format!("(long){name}") } else { format!("n - (long){name}") };
        let (head, by) = match self.dice.below(9) {
            0 => (format!("if (!({}))", self.keys[main].ends(2, &mut self.dice)), "2".to_owned()),
            1 if self.keys[main].is_number() => {
                let item = self.item();
                (format!("if ({item} <= {room})"), item)
            }
            2 if self.keys[main].is_number() => (format!("for (int s = 1; s <= {room}; s++)"), "s".to_owned()),
            3..=5 => (format!("if ({})", self.condition()), "1".to_owned()),
            _ => (String::new(), "1".to_owned()),
        };
        let (call, term) = (self.call(main, &by), self.term());
        match self.dice.below(6) {
            0 if !head.is_empty() => format!("{head} return r + {call};"),
            1 | 2 => format!("{head} {{ unsigned t = {call} + {term}; if (t > r) r = t; }}"),
            _ => format!("{head} r = r * 3 + {call} + {term};"),
        }
    }

    fn function(&mut self, name: &str) -> String {
        let taken = self.item();
        self.extra = match self.dice.below(6) {
            0 => vec!["x".into(), "!x".into()],
            1 => vec!["x".into(), taken],
            _ => vec!["x".into()],
        };
        let mut body = String::new();
        for at in 0..self.keys.len() {
            let ends = self.keys[at].ends(self.dice.pick(&[1, 1, 1, 2]), &mut self.dice);
            body += &format!("    if ({ends}) return {} + x;\n", self.number());
        }
        body += &format!("    unsigned r = {};\n", self.term());
        for _ in 0..2 + self.dice.below(2) {
            body += &format!("    {}\n", self.statement());
        }
        let list = |part: &dyn Fn(&Key) -> String| self.keys.iter().map(part).collect::<Vec<_>>().join(", ");
        let (params, first) = (list(&|key| format!("{} {}", key.ty, key.name)), list(&|key| key.first().to_owned()));
        let (names, positions) = (list(&|key| key.name.to_string()), list(&Key::position));
        format!(
            "#define NAME {name}\n#define PARAMS {params}\n#define NAMES {names}\n#define POSITIONS {positions}\n\
             #define FIRST {first}\n#define LARGEST {}\n#include \"twin.h\"\n{{\n{body}    return r;\n}}\n\
             #include \"pure.h\"\nunsigned {name}(const int *a, const int *b, int n, {params}, int x) {{\n{body}    return r;\n}}\n\
             #include \"compare.h\"\n",
            [0, 60, 60, 24][self.keys.len()]
        )
    }
}

fn program(seed: u64) -> String {
    let mut writer = Writer { dice: Dice(fastrand::Rng::with_seed(seed)), keys: Vec::new(), extra: Vec::new() };
    let mut text = "#include \"harness.h\"\n".to_owned();
    for at in 0..FUNCTIONS {
        let count = writer.dice.pick(&[1, 1, 2, 2, 2, 2, 3]);
        writer.keys = "ijk".chars().take(count).map(|name| Key::new(name, &mut writer.dice)).collect();
        text += &writer.function(&format!("f{at}"));
    }
    text + "int main(void) { RUNS printf(\"%d\\n\", compared); }\n"
}

#[test]
fn random_recurrences_agree_with_their_twins() {
    let seeds = env::var("BASECASE_TEST_SEEDS").unwrap_or_else(|_| "0..1".to_owned());
    let [from, to] = <[&str; 2]>::from(seeds.split_once("..").unwrap()).map(|end| end.parse::<u64>().unwrap());
    let (mut tables, mut compared) = (0, 0);
    for seed in from..to {
        let (sandbox, text) = (Sandbox::new(), program(seed));
        let headers = format!("-I{}", fixture("tabulate/random").display());
        sandbox.write("in.c", &text);
        let said = sandbox
            .basecase()
            .args(["in.c", "-o", "out.c", "--explain", "--passes", "tabulate", "--", "-DRUNS=", &headers])
            .succeeds();
        assert!(!said.stderr.contains("internal error"), "seed {seed}: {}\n{text}", said.stderr);
        tables += said.stderr.matches("a table is filled").count();
        // What is left alone may take exponential time.
        let is_rewritten = |at: &usize| said.stderr.contains(&format!("rewrote 'f{at}'"));
        let runs: String = (0..FUNCTIONS).filter(is_rewritten).map(|at| format!("f{at}_compare();")).collect();
        sandbox
            .command("gcc")
            .args([
                "out.c",
                &format!("-DRUNS={runs}"),
                "-w",
                "-fsanitize=address,undefined",
                "-fno-sanitize-recover=all",
                &headers,
            ])
            .succeeds();
        let ran = sandbox.command("sh").args(["-c", "ulimit -t 20; exec ./a.out"]).run();
        assert!(ran.code == Some(0), "seed {seed}: {}\n{text}", ran.stderr);
        compared += ran.stdout.trim().parse::<usize>().unwrap();
    }
    assert!(tables > 0 && compared > 0, "{tables} tables, {compared} comparisons");
}
