//! Loops that compute from nothing, in each round, what differs little from the last round's.

use crate::draft::{Draft, apart};
use crate::values::{self, Class, INT, LONG, Type, UNSIGNED, UNSIGNED_LONG};

/// Sets `@first` and `@fold`: where the accumulator `@s` starts, and how it takes in the cell `@x`.
fn fold(draft: &mut Draft, result: Type, input: Type) {
    let term = if draft.chance(60) { "@x".to_owned() } else { values::term(draft, &["@x"], input) };
    draft.set("term", term);
    let mut folds = vec![
        ("0", "@s += @term;"),
        ("0", "@s += @term;"),
        ("0", "@s = @s + (@term);"),
        ("5", "@s -= @term;"),
        ("0", "if (@x > 2) @s++;"),
        ("0", "if (@x != 3) @s += @term;"),
        ("100", "if (@x < @s) @s = @x;"),
        ("0", "@s = @x > @s ? @x : @s;"),
    ];
    if result.is_integer() {
        folds.extend([("0", "@s ^= @term;"), ("0", "@s |= @x;")]);
    }
    if result.is_total() {
        folds.extend([("1", "@s *= @x;"), ("0", "@s = @s * 3 + @x;")]);
    }
    let (first, fold) = draft.pick(&folds);
    draft.set("first", first);
    draft.set("fold", fold);
}

/// Chooses the types, mostly integers, and says whether results may feed back into the input.
fn types(draft: &mut Draft) -> (Type, Type, bool) {
    let allows_reals = draft.chance(30);
    let result = Type::random(draft, |ty| ty.is_integer() || allows_reals && ty.is_ordered());
    let input = result.source(draft);
    values::declare(draft, result, input);
    (result, input, result.is_total() && input.is_total())
}

/// An aggregate over a range that grows, shrinks or slides.
pub fn aggregate(draft: &mut Draft) {
    let (result, input, may_overlap) = types(draft);
    let index = draft.choose("I", &["int", "int", "long", "size_t", "unsigned"]);
    let miss = draft.near_miss(&[
        "a hidden write",
        "the input changes between rounds",
        "the term depends on the round",
        "the start depends on the round",
        "some rounds are skipped",
        "the inner loop ends early",
        "one more cell would overflow",
    ]);
    draft.hidden_write(miss == "a hidden write", "j", true);
    fold(draft, result, input);
    let mut ranges = vec![
        ("i < n", "0", "j <= i"),
        ("i < n", "0", "j < i"),
        ("i < n", "i", "j < n"),
        ("i + w <= n", "i", "j < i + w"),
        ("i + w <= n", "i", "j < i + w"),
        ("i + 12 <= n", "i", "j < i + 12"),
        ("i < n", "i < w ? 0 : i - w", "j <= i"),
        ("i < n", "i", "j < i + w && j < n"),
        ("2 * i < n", "i", "j <= 2 * i"),
    ];
    ranges.extend(matches!(index, "int" | "long").then_some((
        "i < n",
        "i - w > 0 ? i - w : 0",
        "j < (i + w < n ? i + w : n)",
    )));
    let (mut rounds, mut from, mut test) = draft.pick(&ranges);
    if miss == "one more cell would overflow" {
        values::declare(draft, INT, INT);
        draft.set("cells", "INT_MAX / (w ? w : 1) - 9, INT_MAX / (w ? w : 1)");
        draft.set("first", "0");
        draft.set("fold", "@s += @x;");
        (rounds, from, test) = ("i + w <= n", "i", "j < i + w");
    }
    for (name, text) in [("rounds", rounds), ("from", from), ("test", test)] {
        draft.set(name, text);
    }
    draft.set("x", if miss == "the term depends on the round" { "(in[j] + (int)(i & 1))" } else { "in[j]" });
    if miss == "the start depends on the round" {
        draft.set("first", "(int)(i % 5)");
    }
    draft.set_if("change", miss == "the input changes between rounds", "if (i % 7 == 3) in[i / 2] = 1;");
    draft.set_if("skip", miss == "some rounds are skipped", "if (i % 5 == 2) continue;");
    draft.set_if("early", miss == "the inner loop ends early", "if (in[j] == 7) break;");
    draft.choose("step", &["i++", "i++", "i++", "++i", "i += 2"]);
    draft.set("s", "s");
    draft.choose(
        "inner",
        &[
            "for (@I j = @from; @test; j++) { @early @fold @effect }",
            "for (@I j = @from; @test; j++) { @early @fold @effect }",
            "@I j = @from;\nwhile (@test) { @early @fold @effect j++; }",
        ],
    );
    draft.choose("use", &["out[i] = s;", "out[i] = s;", "if (s > 3) out[i] = s / 2;", "if (s > best) best = s;"]);
    let round = match draft.between(0, 5) {
        0 => {
            draft.set("s", "out[i]");
            "out[i] = @first;\n@inner"
        }
        1 => {
            draft.emit("static @T over$(@U *in, @I n, @I w, @I i) {\n@T s = @first;\n@inner\nreturn s;\n}");
            "@T s = over$(in, n, w, i);\n@use"
        }
        _ => "@T s = @first;\n@inner\n@use",
    };
    draft.set("round", round);
    draft.emit(
        "@T f$(@T *out, @U *in, @I n, @I w) {
            @T best = 0;
            for (@I i = 0; @rounds; @step) {
                @skip
                @round
                @change
            }
            return best;
        }",
    );
    let mut trials = apart(&[0, 1, 2, 3, 9, 20, 40, 70, 70, 200]);
    if may_overlap && miss != "one more cell would overflow" {
        trials.extend(values::overlapping(draft, &[9, 30, 70]));
    }
    let driver = "long w = pick(0, 3) ? pick(n / 4, n / 2) : pick(0, n + 1);
                  @U *in = ARRAY(@U, n, @cells);
                  @T *out = ARRAY(@T, n + 1, @cells);
                  NOTE(@T, f$(out, in, n, w));";
    draft.drive(driver, &trials);
}

/// An aggregate over a rectangle that slides or grows.
pub fn rectangle(draft: &mut Draft) {
    let (result, input, may_overlap) = types(draft);
    draft.choose("I", &["int", "int", "long", "size_t"]);
    let miss = draft.near_miss(&["a hidden write", "the shape is a triangle", "the input changes between rounds"]);
    draft.hidden_write(miss == "a hidden write", "u", true);
    fold(draft, result, input);
    draft.set("s", "s");
    let (rows, columns, down, across, cell) = draft.pick(&[
        ("y + h <= n", "x + w <= n", "v < h", "u < w", "in[(y + v) * ld + x + u]"),
        ("y + h <= n", "x + w <= n", "v < h", "u < w", "in[(x + u) * ld + y + v]"),
        ("y + 5 <= n", "x + w <= n", "v < 5", "u < w", "in[(y + v) * ld + (x + u)]"),
        ("y < n", "x < n", "v <= y", "u <= x", "in[v * ld + u]"),
    ]);
    draft.set("x", cell);
    draft.set_if("shape", miss == "the shape is a triangle", " && u <= v");
    draft.set_if("change", miss == "the input changes between rounds", "if (x == 2) in[y * ld + x] = 4;");
    draft.emit(&format!(
        "void f$(@T *out, @U *in, @I n, @I ld, @I w, @I h) {{
            for (@I y = 0; {rows}; y++)
            for (@I x = 0; {columns}; x++) {{
                @T s = @first;
                for (@I v = 0; {down}; v++)
                for (@I u = 0; {across}@shape; u++) {{ @fold @effect }}
                out[y * ld + x] = s;
                @change
            }}
        }}"
    ));
    let mut trials = apart(&[0, 1, 2, 5, 12, 24, 33]);
    if may_overlap {
        trials.extend(values::overlapping(draft, &[8, 17]));
        trials.push((16, "FOLDED"));
    }
    let driver = "int ld = stride(), w = pick(1, n / 2 + 1), h = pick(1, n / 2 + 1);
                  @U *in = MATRIX(@U, n, n, ld, @cells);
                  f$(MATRIX(@T, n, n, ld, @cells), in, n, ld, w, h);";
    draft.drive(driver, &trials);
}

/// The best of all sections of an array, in cubic time.
pub fn section(draft: &mut Draft) {
    let (result, input, _) = types(draft);
    draft.choose("I", &["int", "long"]);
    let miss = draft.near_miss(&["a hidden write", "sections are bounded", "the place is kept too", "any fold"]);
    draft.hidden_write(miss == "a hidden write", "j", true);
    fold(draft, result, input);
    if miss != "any fold" {
        draft.set("first", "0");
        draft.choose("fold", &["s += @term;", "s = s + a[k];"]);
    }
    draft.set("s", "s");
    draft.set("x", "a[k]");
    draft.set_if("bound", miss == "sections are bounded", " && i - j < 9 && j - i < 9");
    draft.choose(
        "nest",
        &[
            "for (@I j = i; j < n@bound; j++) {\n@T s = @first;\nfor (@I k = i; k <= j; k++) @fold",
            "for (@I j = i; j >= 0@bound; j--) {\n@T s = @first;\nfor (@I k = j; k <= i; k++) @fold",
            "for (@I j = 0; j <= i@bound; j++) {\n@T s = @first;\nfor (@I k = j; k <= i; k++) @fold",
            "for (@I j = i; j <= n@bound; j++) {\n@T s = @first;\nfor (@I k = i; k < j; k++) @fold",
        ],
    );
    draft.choose("better", &["<", ">", "<=", ">="]);
    draft.choose("keep", &["if (s @better best) best = s;", "best = best @better s ? best : s;"]);
    if miss == "the place is kept too" {
        draft.set("keep", "if (s @better best) best = s, *place = i * 100 + j;");
    }
    draft.choose("start", &["0", "n > 0 ? a[0] : 0", "50"]);
    draft.emit(
        "@T f$(const @U *a, @I n, long *place) {
            @T best = @start;
            for (@I i = 0; i < n; i++)
            @nest
                @keep @effect
            }
            return best;
        }",
    );
    let driver = "@U *a = ARRAY(@U, n, @cells);\nNOTE(@T, f$(a, n, ARRAY(long, 1, 0, 0)));";
    draft.drive(driver, &apart(&[0, 1, 2, 3, 8, 8, 20, 33, 60]));
}

/// A series whose terms start over: powers, factorials and prefixes, by a loop or a linear recursion.
pub fn series(draft: &mut Draft) {
    let ty = Type::random(draft, |ty| matches!(ty.class, Class::Unsigned | Class::Real));
    values::declare(draft, ty, ty);
    draft.choose("I", &["int", "long", "unsigned"]);
    let miss = draft.near_miss(&["a hidden write", "the base changes", "the count jumps about"]);
    draft.hidden_write(miss == "a hidden write", "e", true);
    draft.choose("next", &["* x", "* (k + 1)", "* x + a[k]", "+ a[k] * x", "* (2 * k + 1) + 1"]);
    let helper = draft.pick(&[
        "@T r = 1;\nfor (@I k = 0; k < e; k++) r = r @next;\n@effect\nreturn r;",
        "@effect\nif (e == 0) return 1;\n@I k = e - 1;\nreturn term$(a, x, k) @next;",
        "@T r = 1;\n@effect\nwhile (e-- > 0) r *= x;\nreturn r;",
    ]);
    draft.emit(&format!("static @T term$(const @T *a, @T x, @I e) {{\n{helper}\n}}"));
    draft.choose(
        "count",
        if miss == "the count jumps about" { &["i ^ 1", "i % 5"] } else { &["i", "i", "i + 1", "2 * i"] },
    );
    draft.set_if("change", miss == "the base changes", "if (i == 4) x += 1;");
    draft.choose("use", &["total += a[i] * #;", "out[i] = #;", "if (i % 3) total -= #;", "total = total * 3 + #;"]);
    draft.set("use", draft.expand("@use").replace('#', "term$(a, x, @count)"));
    draft.emit(
        "@T f$(@T *out, const @T *a, @T x, @I n) {
            @T total = 0;
            for (@I i = 0; i < n; i++) {
                @use
                @change
            }
            return total;
        }",
    );
    let mut trials = apart(&[0, 1, 2, 5, 17, 70]);
    trials.extend(values::overlapping(draft, &[9, 40]));
    let driver = "@T *a = ARRAY(@T, 2 * n + 2, @cells), *out = ARRAY(@T, n, @cells);\nNOTE(@T, f$(out, a, a[0], n));";
    draft.drive(driver, &trials);
}

/// Polynomials in a counter, and roots found bit by bit. They gain only where multiplying is slow.
pub fn polynomial(draft: &mut Draft) {
    let ty = draft.pick(&[LONG, LONG, INT, UNSIGNED, UNSIGNED_LONG]);
    draft.set("T", ty.name);
    let miss = draft.near_miss(&["the counter jumps", "the next value would overflow"]);
    if draft.chance(50) {
        draft.choose("power", &["m * m", "m * m * m", "m * d"]);
        draft.number("bits", 3, 9);
        draft.set_if("jump", miss == "the counter jumps", "if (i == 2) m |= 1;");
        draft.choose(
            "round",
            &[
                "@T p = n - @power;\nif (p > 0) m += (@T)1 << i;\nelse if (p < 0) m -= (@T)1 << i;",
                "if (@power <= n) m += (@T)1 << i;\nelse m -= (@T)1 << i;",
                "m += (@T)1 << i;\nif (@power > n) m -= (@T)1 << i;",
            ],
        );
        draft.emit(
            "@T f$(@T n, @T d) {
                @T m = (@T)1 << @bits;
                for (int i = @bits - 1; i >= 0; i--) {
                    @round
                    @jump
                }
                return m;
            }",
        );
        let driver = "for (int i = 0; i < 50; i++) {\nlong d = pick(0, 99);\ntrace(f$(pick(0, n), d));\n}";
        return draft.drive(driver, &apart(&[0, 3, 100, 70_000, 100_000_000]));
    }
    draft.choose("value", &["i * i", "i * i * i + c * i", "(i + c) * (i - 2)", "c * i * i - 3 * i + 1"]);
    draft.choose("use", &["total ^= @value;", "if (i & 2) total ^= @value;", "out[i - from] = @value;"]);
    draft.choose("step", &["i++", "i += 3"]);
    draft.set_if("jump", miss == "the counter jumps", "if (i % 7 == 3) i++;");
    draft.set("from", "pick(0, 9)");
    if miss == "the next value would overflow" {
        for (name, text) in [("T", "int"), ("value", "i * i"), ("from", "46341 - n")] {
            draft.set(name, text);
        }
    }
    draft.emit(
        "@T f$(@T *out, @T from, @T to, @T c) {
            @T total = 0;
            for (@T i = from; i < to; @step) {
                @use
                @jump
            }
            return total;
        }",
    );
    let driver = "long from = @from, c = pick(0, 9);\ntrace(f$(ARRAY(@T, n, 0, 0), from, from + n, c));";
    draft.drive(driver, &apart(&[0, 1, 2, 9, 70]));
}
