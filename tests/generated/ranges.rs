//! Divide and conquer over one range: reductions, work in place, scratch arrays, and groups that factor a matrix.

use crate::draft::{Draft, apart};
use crate::values::{self, Class, Type};

/// One way to pass a range. `@x` names the cell `@k` places into it.
struct Style {
    parameters: &'static str,
    size: &'static str,
    cell: &'static str,
    cuts: &'static [&'static str],
    parts: &'static [&'static str],
    whole: &'static str,
    /// A number that tells calls apart.
    place: &'static str,
}

const COUNTED: Style = Style {
    parameters: "@U *a, @I n",
    size: "n",
    cell: "a[@k]",
    cuts: &["@I m = n / 2;", "@I m = n >> 1;", "@I m = n - n / 2;", "@I m = (n + 3) / 4;"],
    parts: &["a, m", "a + m, n - m"],
    whole: "a, n",
    place: "n",
};

const STYLES: &[Style] = &[
    COUNTED,
    Style { cuts: &["@I m = n / 2;"], parts: &["a, m", "a + m, m"], ..COUNTED },
    Style { cuts: &["@I m = n / 3;"], parts: &["a, m", "a + m, m", "a + 2 * m, n - 2 * m"], ..COUNTED },
    Style {
        parameters: "@U *a, @I lo, @I hi",
        size: "(hi - lo)",
        cell: "a[lo + @k]",
        cuts: &["@I m = (lo + hi) / 2;", "@I m = lo + (hi - lo) / 2;", "@I m = (lo + hi) >> 1;"],
        parts: &["a, lo, m", "a, m, hi"],
        whole: "a - start, start, start + n",
        place: "lo",
    },
    Style {
        parameters: "@U *a, @I lo, @I hi",
        size: "(hi - lo + 1)",
        cell: "a[lo + @k]",
        cuts: &["@I m = lo + (hi - lo) / 2;", "@I m = (lo + hi) >> 1;"],
        parts: &["a, lo, m", "a, m + 1, hi"],
        whole: "a - start, start, start + n - 1",
        place: "hi",
    },
    Style {
        parameters: "@U *first, @U *last",
        size: "(last - first)",
        cell: "first[@k]",
        cuts: &["@U *m = first + (last - first) / 2;", "@U *m = last - (last - first) / 2;"],
        parts: &["first, m", "m, last"],
        whole: "a, a + n",
        place: "(last - first)",
    },
    Style {
        parameters: "Span$ s",
        size: "s.n",
        cell: "s.p[@k]",
        cuts: &["@I m = s.n / 2;"],
        parts: &["(Span$){s.p, m}", "(Span$){s.p + m, s.n - m}"],
        whole: "(Span$){a, n}",
        place: "s.n",
    },
    Style {
        parameters: "@U *a, @I n, @I step",
        cell: "a[@k * step]",
        cuts: &[""],
        parts: &["a, (n + 1) / 2, 2 * step", "a + step, n / 2, 2 * step"],
        whole: "a, n, 1",
        ..COUNTED
    },
];

/// Sets the names that describe a range, and returns the arguments of the calls in the order to make them.
fn range(draft: &mut Draft, misses: &[&'static str]) -> (Vec<&'static str>, &'static str) {
    let style = &STYLES[draft.between(0, STYLES.len() - 1)];
    let index = draft.choose("I", &["int", "int", "long", "unsigned", "size_t"]);
    // Below zero a midpoint rounds the other way.
    draft.set("start", if matches!(index, "int" | "long") { "-pick(0, 1) * pick(0, n)" } else { "0" });
    draft.choose("cut", style.cuts);
    for (name, text) in [("range", style.parameters), ("n", style.size), ("whole", style.whole), ("at", style.place)] {
        draft.set(name, text);
    }
    for (name, k) in [("x", "0"), ("y", "1"), ("last", "(@n - 1)"), ("xi", "i"), ("xj", "(@n - 1 - i)")] {
        draft.set(name, style.cell.replace("@k", k));
    }
    draft.emit(if style.size == "s.n" { "typedef struct { @U *p; @I n; } Span$;" } else { "" });
    let has_pair = style.parts.len() == 3 || draft.chance(25);
    draft.set("pair", if has_pair { "@n == 2" } else { "0" });
    draft.choose("single", &["@n == 1", "@n <= 1", "@n < 2"]);
    draft.number("odd", 3, 17);
    let miss = draft.near_miss(misses);
    draft.hidden_write(miss == "a hidden write", "@at", true);
    let mut parts = style.parts.to_vec();
    if draft.chance(20) {
        draft.shuffle(&mut parts);
    }
    (parts, miss)
}

/// The calls, each made from `template` with its number for `#` and its arguments for `%`.
fn calls(parts: &[&str], template: &str, miss: &str) -> String {
    let call = |(number, part): (usize, &&str)| template.replace('#', &number.to_string()).replace('%', part);
    let mut calls: Vec<_> = parts.iter().enumerate().map(call).collect();
    let (first, second) = (calls[0].clone(), calls[1].clone());
    match miss {
        "a call is missing at one size" => calls[1] = format!("if (@n != @odd) {second}"),
        "calls are out of order at one size" => {
            calls[0] = format!("if (@n == @odd) {second} else {first}");
            calls[1] = format!("if (@n == @odd) {first} else {second}");
        }
        _ => {}
    }
    calls.join("\n")
}

fn sizes(draft: &mut Draft) -> Vec<(usize, &'static str)> {
    apart(&[1, 2, 3, 4, 7, 16, 32, 33, 64, draft.between(5, 31), draft.between(34, 70), draft.between(71, 600)])
}

/// Sets `@base` to the cases for one and two cells, from what each does.
fn base_cases(draft: &mut Draft, one: &str, two: &str) {
    let has_pair = draft.expand("@pair") != "0";
    let text = match (has_pair, draft.chance(25)) {
        (true, true) => format!("switch (@n) {{\ncase 1: {{ {one} }}\ncase 2: {{ {two} }}\n}}"),
        (true, false) => format!("if (@single) {{ {one} }}\nif (@pair) {{ {two} }}"),
        (false, _) => format!("if (@single) {{ {one} }}"),
    };
    draft.set("base", text);
}

/// A value is returned: as a scalar, in a struct, or through a pointer.
pub fn reduce(draft: &mut Draft) {
    let result = Type::random(draft, |_| true);
    let input = result.source(draft);
    values::declare(draft, result, input);
    let misses = ["a hidden write", "a call is missing at one size", "calls are out of order at one size"];
    let (parts, miss) = range(draft, &misses);
    let leaf = values::term(draft, &["@x"], input);
    draft.set("leaf", leaf);
    let mut joins = vec!["r0 + r1 + r2", "r0 - r1 + r2", "r2 + (r1 + r0)"];
    joins.extend(result.is_ordered().then_some("(r0 < r1 ? r0 : r1) + r2"));
    joins.extend(result.is_integer().then_some("(r0 * 7 + r1 + r2 + (int)@at) % 101"));
    joins.extend(result.is_total().then_some("r0 * 3 + r1 * (r2 + 1) + (int)@at"));
    let join = draft.pick(&joins);
    draft.set("join", if parts.len() == 3 { join.to_owned() } else { join.replace("r2", "0").replace(" + 0", "") });
    draft.set("results", "@T r0 = 0, r1 = 0, r2 = 0;");
    let top = match draft.between(0, 4) {
        0 => {
            base_cases(draft, "@effect return (Pair$){@leaf, 1};", "return (Pair$){@x + @y, 5};");
            draft.set("calls", calls(&parts, "p# = f$(%);", miss));
            draft.emit(
                "typedef struct { @T value; unsigned shape; } Pair$;
                Pair$ f$(@range) {
                    @base
                    @cut
                    Pair$ p0 = {0, 0}, p1 = p0, p2 = p0, both;
                    @calls
                    @T r0 = p0.value, r1 = p1.value, r2 = p2.value;
                    both.value = @join;
                    both.shape = p0.shape * 5 + p1.shape * 3 + p2.shape;
                    return both;
                }",
            );
            "Pair$ pair = f$(@whole);\nNOTE(@T, pair.value);\ntrace(pair.shape);"
        }
        1 => {
            base_cases(draft, "*out = @leaf; @effect return;", "*out = @y; return;");
            draft.set("calls", calls(&parts, "f$(%, &r#);", miss));
            draft.emit("void f$(@range, @T *out) {\n@base\n@cut\n@results\n@calls\n*out = @join;\n}");
            "f$(@whole, ARRAY(@T, 1, 0, 0));"
        }
        2 if parts.len() == 2 => {
            base_cases(draft, "tree[node] = @leaf; @effect return;", "tree[node] = @y; return;");
            draft.set("calls", calls(&parts, "f$(%, tree, 2 * node + #);", miss));
            draft.emit(
                "void f$(@range, @T *tree, unsigned node) {
                    @base
                    @cut
                    @calls
                    @T r0 = tree[2 * node], r1 = tree[2 * node + 1];
                    tree[node] = @join;
                }",
            );
            // An uneven cut makes a deep tree.
            "if (n < 71) f$(@whole, ARRAY(@T, 1 << (n < 8 ? 8 : 14), 0, 0), 1);"
        }
        _ => {
            base_cases(draft, "@effect return @leaf;", "return @x - @y;");
            draft.set("calls", calls(&parts, "r# = f$(%);", miss));
            draft.emit("@T f$(@range) {\n@base\n@cut\n@results\n@calls\nreturn @join;\n}");
            "NOTE(@T, f$(@whole));"
        }
    };
    let trials = sizes(draft);
    draft.drive(&format!("@U *a = ARRAY(@U, n, @cells);\nint start = @start;\n{top}"), &trials);
}

/// Cells change in place, at the leaves and before, between or after the calls.
pub fn transform(draft: &mut Draft) {
    let ty = Type::random(draft, Type::is_total);
    values::declare(draft, ty, ty);
    let misses = ["a hidden write", "a call is missing at one size", "calls are out of order at one size"];
    let (parts, miss) = range(draft, &misses);
    draft.set("c", "@x");
    let other = draft.pick(&["(*other)", "other[1]", "scale", "@x"]);
    let (update, _) = values::update(draft, &["@x", other], ty, ty);
    base_cases(draft, &format!("{update} @effect return;"), "@U t = @x; @x = @y; @y += t; return;");
    let work = draft.pick(&[
        "",
        "",
        "@last += @x;",
        "if (mode) @x -= @last; else *other += @x;",
        "for (@I i = 0; i < @n / 2; i++) { @U t = @xi; @xi = t + @xj; @xj = t - @xj; }",
        "{ @U copy[@n]; for (@I i = 0; i < @n; i++) copy[i] = @xj; for (@I i = 0; i < @n; i++) @xi += copy[i]; }",
        "{ @U *copy = malloc(@n * sizeof *copy);
           for (@I i = 0; i < @n; i++) copy[i] = @xi;
           for (@I i = 0; i < @n; i++) @xj -= copy[i] * scale;
           free(copy); }",
    ]);
    draft.choose("mode", &["mode", "!mode", "0"]);
    let mut steps: Vec<_> = calls(&parts, "f$(%, other, scale, @mode);", miss).lines().map(str::to_owned).collect();
    steps.insert(draft.between(0, steps.len()), work.to_owned());
    draft.set("steps", steps.join("\n"));
    draft.emit("void f$(@range, @U *other, @U scale, int mode) {\n@base\n@cut\n@steps\n}");
    let mut trials = sizes(draft);
    trials.extend(values::overlapping(draft, &[8, 16, 21, 64]));
    let driver = "@U *a = ARRAY(@U, n, @cells), *other = ARRAY(@U, 2, @cells);
                  int start = @start;
                  f$(@whole, other, 3, pick(0, 1));";
    draft.drive(driver, &trials);
}

/// Two arrays walked together, or a product of polynomials with scratch.
pub fn zip(draft: &mut Draft) {
    let result = Type::random(draft, Type::is_total);
    let input = result.source(draft);
    values::declare(draft, result, input);
    draft.choose("I", &["int", "long", "size_t"]);
    draft.number("odd", 2, 16);
    let miss = draft.near_miss(&["a call is missing at one size", "calls are out of order at one size"]);
    draft.set("n", "n");
    draft.set("c", "c[0]");
    let (update, may_overlap) = values::update(draft, &["a[0]", "b[0]"], result, input);
    let parts: &[&str] = draft.pick(&[
        &["c, a, b, h", "c + h, a + h, b + h, n - h"][..],
        &["c + h, a + h, b + h, n - h", "c, a, b, h"],
        &["c, a + n - h, b, h", "c + h, a, b + h, n - h"],
        &["c, a, b, h", "c, a + h, b + h, n - h"],
        &["c, a, b, h", "c + h, a + h, b, h", "c + h, a, b + h, h", "c + 2 * h, a + h, b + h, h"],
    ]);
    draft.set("calls", calls(parts, "f$(%);", miss));
    draft.set_if("scratch", result == input && parts.len() == 4 && draft.expand("@odd").len() == 1, KARATSUBA);
    draft.set("update", update);
    draft.emit(
        "void f$(@T *c, const @U *a, const @U *b, @I n) {
            if (n == 1) { @update return; }
            @I h = n / 2;
            @scratch
            @calls
        }",
    );
    let mut trials = apart(&[1, 2, 3, 8, 16, 32, 64, draft.between(5, 70)]);
    if may_overlap {
        trials.extend(values::overlapping(draft, &[4, 16, 23, 32]));
    }
    let driver = "@T *c = ARRAY(@T, 2 * n, @cells);
                  @U *a = ARRAY(@U, n, @cells), *b = ARRAY(@U, n, @cells);
                  f$(c, a, b, n);";
    draft.drive(driver, &trials);
}

const KARATSUBA: &str =
    "@U sum[h];\nfor (@I i = 0; i < h; i++) sum[i] = a[i] + a[h + i];\nif (n < 9) f$(c, sum, b, h);";

/// A triangular solve and a factorisation, which call a product on blocks of their own matrix.
pub fn factor(draft: &mut Draft) {
    let ty = Type::random(draft, |ty| matches!(ty.class, Class::Unsigned | Class::Real));
    values::declare(draft, ty, ty);
    draft.choose("I", &["int", "long"]);
    let miss = draft.near_miss(&["the product reads its own block", "a call is missing at one size"]);
    draft.choose("sign", &["-=", "+="]);
    draft.choose("pivot", &["", "*M *= *L;", if ty.is_integer() { "*M += *L;" } else { "*M /= *L + 9;" }]);
    draft.set("read", if miss == "the product reads its own block" { "1" } else { "0" });
    draft.set_if("unless", miss == "a call is missing at one size", "if (n != 8)");
    let mut loops = ["i", "j", "k"].map(|name| format!("for (int {name} = 0; {name} < 2; {name}++)"));
    draft.shuffle(&mut loops);
    draft.set("loops", loops.join("\n"));
    draft.set("halves", "@I h = n / 2;");
    draft.emit(
        "#define AT$(M, i, j) ((M) + (i) * h * ld + (j) * h)
        static void product$(@T *M, @T *V, @T *W, @I n, @I ld) {
            if (n == 1) { *M @sign *V * *W; return; }
            @halves
            @loops product$(AT$(M, i, j), AT$(V, i, k), AT$(W, k, j), h, ld);
        }
        static void solve$(@T *M, @T *L, @I n, @I ld) {
            if (n == 1) { @pivot return; }
            @halves
            for (int j = 0; j < 2; j++) {
                solve$(AT$(M, 0, j), L, h, ld);
                @unless product$(AT$(M, 1, j), AT$(L, 1, 0), AT$(M, @read, j), h, ld);
                solve$(AT$(M, 1, j), AT$(L, 1, 1), h, ld);
            }
        }
        void f$(@T *M, @I n, @I ld) {
            if (n == 1) return;
            @halves
            f$(M, h, ld);
            solve$(AT$(M, 0, 1), M, h, ld);
            product$(AT$(M, 1, 1), AT$(M, 1, 0), AT$(M, 0, 1), h, ld);
            f$(AT$(M, 1, 1), h, ld);
        }",
    );
    let mut trials = apart(&[1, 2, 7, 16, 64, draft.between(17, 50)]);
    trials.extend([(16, "FOLDED"), (16, "SHIFTED"), (32, "SAME")]);
    let driver = "int ld = stride();
                  @T *M = MATRIX(@T, n, n, ld, -2, 2), *L = MATRIX(@T, n, n, ld, -2, 2);
                  if (n < 64) solve$(M, L, n, ld);
                  f$(M, n, ld);";
    draft.drive(driver, &trials);
}
