//! Random programs of nested loops and of polynomials, without undefined behaviour.

use fastrand::Rng;

const PRELUDE: &str = "#include <math.h>
#include <stddef.h>
#include <stdio.h>
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
typedef unsigned long long u64;
static unsigned pool[6000];
static void fill(unsigned seed) {
    for (int i = 0; i < 6000; i++) pool[i] = (seed = seed * 1103515245 + 12345) >> 23;
}
static u64 digest(u64 hash) {
    for (int i = 0; i < 6000; i++) hash = hash * 31 + pool[i];
    return hash;
}
";

fn pick<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}

/// A loop in which `$j` goes over `lo..hi`, either way.
fn counting(random: &mut Rng, [ty, index]: [&str; 2], [lo, hi]: [&str; 2], body: &str) -> String {
    let form = pick(
        random,
        &[
            "for ($T $j = $lo; $j < $hi; $j++) { $body }",
            "for ($T $j = $lo; $j < $hi; $j++) { $body }",
            "for ($T $j = $lo; $j + 1 <= $hi; ++$j) { $body }",
            "for ($T $j = $hi; $j-- > $lo;) { $body }",
            "{ $T $j = $lo; while ($j < $hi) { $body $j++; } }",
            "if ($lo < $hi) for ($T $j = $lo; $j != $hi; $j++) { $body }",
            "if ($lo < $hi) for ($T $j_ = 0; $j_ < $hi - $lo; $j_++) { $T $j = $lo + $j_; $body }",
            "if ($lo < $hi) for ($T $j = $lo, $j_ = $hi - $lo; $j_; $j_--, $j++) { $body }",
            "for ($T $j = $lo; $j < 99; $j++) { if ($j >= $hi) break; $body }",
            "for ($T $j = 0; $j < 99; $j++) if ($j >= $lo && $j < $hi) { $body }",
            "for ($T $j = $lo; $j < $hi; $j += 2) { $body }",
        ],
    );
    let [lo, hi] = [lo, hi].map(|end| format!("({ty})({end})"));
    form.replace("$lo", &lo).replace("$hi", &hi).replace("$T", ty).replace("$j", index).replace("$body", body)
}

/// The ends of a range that moves with `outer`.
fn range(random: &mut Rng, outer: &str) -> [String; 2] {
    let ranges = [
        ["0", "$ + 1"],
        ["0", "$"],
        ["$", "n"],
        ["$ + 1", "n"],
        ["$", "$ + w"],
        ["$", "$ + w"],
        ["$ + 2", "$ + 21"],
        ["$", "$ + w + 38"],
        ["$ > w ? $ - w : 0", "$ + 1"],
        ["$ > w ? $ - w : 0", "MIN($ + w, n)"],
        ["$ / 2", "$ + 1"],
        ["$", "2 * $"],
        ["0", "n - $"],
        ["n - $", "n + $"],
        ["$", "n - $"],
        ["0", "w"],
        ["behind", "$ + 1"],
    ];
    ranges[random.usize(..ranges.len())].map(|end| end.replace('$', outer))
}

/// The declarations and the step of a fold of `$x` into `s`.
fn fold(random: &mut Rng) -> [&'static str; 2] {
    let folds = [
        ["unsigned s = 0;", "s += $x;"],
        ["long s = i;", "s = s - $x;"],
        ["unsigned char s = 3;", "s += $x;"],
        ["unsigned s = 0;", "s ^= $x;"],
        ["u64 s = 1;", "s *= $x | 1;"],
        ["unsigned s = 0;", "s |= 1u << ($x & 31);"],
        ["long s = in[0];", "if ($x > s) s = $x;"],
        ["long s = in[i];", "s = MIN(s, $x);"],
        ["int s = 0;", "if (in[j] % 999 > (unsigned)s) s = in[j] % 999;"],
        ["unsigned s = 9;", "s = MAX(s, in[j]);"],
        ["long s = 0, t = 0;", "t += $x; s = MAX(s, t);"],
        ["long s = 0, t = 5;", "s += t; t += $x;"],
        ["u64 s = 7;", "s = s * 33 + $x;"],
        ["long s = 0;", "s = (s * 5 + $x) % 1009;"],
        ["double s = 0;", "s += $x / 7.0;"],
        ["double s = -1;", "s = fmax(s, $x % 5);"],
        ["unsigned s = 0; out[i] = 0;", "out[i] += $x;"],
        ["unsigned s = 0; out[i] = 1;", "if ((unsigned)$x > out[i]) out[i] = $x;"],
    ];
    folds[random.usize(..folds.len())]
}

fn nest(random: &mut Rng, name: &str) -> String {
    let ty = pick(random, &["int", "int", "long", "unsigned", "size_t", "unsigned short"]);
    let is_plane = random.u32(..4) == 0;
    let places: &[&str] = match is_plane {
        true => &["j * 7 + k", "j * w + k", "k * 9 + j", "k", "j"],
        false => &["j", "j", "j", "i + j", "2 * j + 1", "(j + 3) % (n + 1)", "MIN(j, n)", "200 - j", "in[j] & 63"],
    };
    let terms = ["$", "$", "$", "$ * (long)j", "$ * ((long)j - (long)i)", "(long)in[i] - $", "$ * in[1]", "(long)j"];
    let term = pick(random, &terms).replace('$', &format!("(long)(in[{}] % 999)", pick(random, places)));
    let [start, step] = fold(random);
    let test = pick(random, &["", "", "", "if (in[j] & 1)", "if (j != i)", "if (j % 3)", "if (j < n)"]);
    let mut site = format!("{test} {{ {} }}", step.replace("$x", &format!("({term})")));
    if is_plane {
        let [lo, hi] = range(random, "x");
        site = counting(random, [ty, "k"], [&lo, &hi], &site);
    }
    let [lo, hi] = range(random, "i");
    let site = counting(random, [ty, "j"], [&lo, &hi], &site);
    let stores = ["", "out[i] = hash % 500;", "out[hash % 40] = i;", "if (hash & 8) out[used++ % 99] = i;"];
    let exit = pick(random, &["", "", "", "", "", "if (hash % 97 == 0) return hash;"]);
    let mut round = format!("{start} {site} hash = hash * 31 + (long)s; {} {exit}", pick(random, &stores));
    if is_plane {
        round = counting(random, [ty, "x"], ["0", "n / 3"], &round);
    }
    let when = pick(random, &["", "", "", "", "if (i >= w)", "if (in[i] % 3)", "if (i % 4 != 1)"]);
    let round = format!("if (in[i] % 2 && behind < n) behind++; {when} {{ {round} }}");
    let (outer, element) =
        (counting(random, [ty, "i"], ["0", "n"], &round), pick(random, &["unsigned", "unsigned char"]));
    format!(
        "u64 {name}(unsigned *out, const void *data, {ty} n, {ty} w) {{
    const {element} *in = data; u64 hash = 0; {ty} behind = 0; int used = 0;
    {outer}
    return hash + used;\n}}\n"
    )
}

fn program(functions: &[String], calls: &str) -> String {
    let runs: String =
        (0..functions.len()).map(|at| format!("    {}\n", calls.replace('$', &format!("f{at}")))).collect();
    format!("{PRELUDE}{}int main(void) {{\n{runs}}}\n", functions.concat())
}

/// Folds over moving ranges, each called on arrays that lie apart and that overlap.
pub fn nests(seed: u64, count: usize) -> String {
    let mut random = Rng::with_seed(seed);
    let functions: Vec<String> = (0..count).map(|at| nest(&mut random, &format!("f{at}"))).collect();
    let calls = "for (int run = 0; run < 40; run++) {
        static const int gaps[] = {5000, 5000, 0, 1, -1, 9, -30, 30}, sizes[] = {30, 0, 1, 2, 24};
        fill(run);
        printf(\"$ %d %llu\\n\", run, digest($(pool + 200 + gaps[run % 8], pool + 200, sizes[run % 5], run * 3 % 11)));
    }";
    program(&functions, calls)
}

fn polynomial(random: &mut Rng, name: &str) -> String {
    let ty = pick(random, &["unsigned", "u64"]);
    let first = pick(random, &["0", "3", "9", "15", "20", "bits", "bits"]);
    let [head, power] = [
        ["for (int i = $; i >= 0; i--)", "(($T)1 << i)"],
        ["for (int i = $; i > 0; i--)", "(1u << (i - 1))"],
        ["for (unsigned i = $; i--;)", "(($T)1 << i)"],
        ["for (int i = 0; i < $; i++)", "(($T)1 << i)"],
        ["for ($T i = ($T)1 << $; i; i >>= 1)", "i"],
        ["for ($T i = bits * 4; i > 0; i /= 4)", "i"],
        ["for (unsigned i = 1; i < $; i += 2)", "i"],
    ][random.usize(..7)];
    let products = [
        "x * x",
        "(x + $u) * (x + $u)",
        "(x | $u) * (x | $u)",
        "(x + $u) * d",
        "x * x * x",
        "x * y + d * y",
        "$u * x",
        "(u64)i * i * d",
    ];
    let changes = [
        "x += $u;",
        "x += $u;",
        "x |= $u;",
        "x -= $u;",
        "y += 2;",
        "x += 2 * $u, y--;",
        "x = y;",
        "y ^= x;",
        ";",
        "continue;",
        "break;",
    ];
    let [test, noted] = [(); 2].map(|()| pick(random, &products));
    let [yes, no] = [(); 2].map(|()| pick(random, &changes));
    let (start, note) = (pick(random, &["0", "0", "d", "32768"]), pick(random, &["", "hash = (hash << 1) ^ ($p);"]));
    let body = format!(
        "{} {{ if ({test} <= n) {yes} else {no} {} }}",
        head.replace("$T", ty).replace('$', first),
        note.replace("$p", noted)
    );
    format!(
        "u64 {name}({ty} n, unsigned d, int bits) {{
    {ty} x = {start}, y = 1; u64 hash = 0;
    {}
    return hash + 3 * x + y;\n}}\n",
        body.replace("$u", &power.replace("$T", ty))
    )
}

/// Products of counters and of powers of two, under branches.
pub fn polynomials(seed: u64, count: usize) -> String {
    let mut random = Rng::with_seed(seed);
    let functions: Vec<String> = (0..count).map(|at| polynomial(&mut random, &format!("f{at}"))).collect();
    let calls = "for (unsigned run = 0; run < 200; run++)
        printf(\"$ %u %llu\\n\", run, $(run * 0x9e3779b97f4a7c15u >> run % 61, run * 2654435761u >> run % 29, run % 32));";
    program(&functions, calls)
}
