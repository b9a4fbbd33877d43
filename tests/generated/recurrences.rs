//! Recursions that meet the same arguments again. The largest trials make tens of thousands of calls,
//! so that a rewrite has given up on the plain recursion by then.

use crate::draft::{Draft, apart};
use crate::values::{Class, DOUBLE, FLOAT, INT, LONG, Type, UNSIGNED, UNSIGNED_LONG};

const MOST_CALLS: usize = 40_000;

/// Sets `@T`, `@I`, and the way `@effect` breaks purity, and returns the type and the near miss.
fn begin(draft: &mut Draft, misses: &[&'static str]) -> (Type, &'static str) {
    let byte = Type { name: "unsigned char", class: Class::Narrow };
    let ty = draft.pick(&[INT, INT, LONG, UNSIGNED, UNSIGNED_LONG, UNSIGNED_LONG, DOUBLE, FLOAT, byte]);
    draft.set("T", ty.name);
    draft.choose("I", &["int", "int", "int", "long", "short"]);
    let miss = draft.near_miss(&[misses, &["a hidden write"]].concat());
    draft.hidden_write(miss == "a hidden write", "3", false);
    draft.emit("static @T most$(@T a, @T b) { return a > b ? a : b; }");
    (ty, miss)
}

/// An expression that joins `calls` and the small number `extra`, and overflows nothing.
fn join(draft: &mut Draft, ty: Type, calls: &[String], extra: &str) -> String {
    if draft.chance(30) {
        let best = calls.iter().cloned().reduce(|best, call| format!("most$({best}, {call} + 1)")).unwrap();
        return format!("{best} + {extra}");
    }
    let mut sum = calls[0].clone();
    for call in &calls[1..] {
        let operators: &[_] =
            if ty.class == Class::Real { &["+", "- 0.3 *", "+ 0.7f *"] } else { &["+", "+", "- ", "+ 3 *"] };
        sum = format!("{sum} {} {call}", draft.pick(operators));
    }
    if draft.chance(50) {
        sum = format!("{sum} + {extra}");
    }
    if ty.class == Class::Signed { format!("({sum}) % {}", draft.pick(&["1009", "1000003"])) } else { sum }
}

/// The largest size at which a recursion that steps back by `offsets` stays within [`MOST_CALLS`].
fn largest(offsets: &[usize]) -> usize {
    let mut calls = vec![1; *offsets.iter().max().unwrap()];
    while calls[calls.len() - 1] < MOST_CALLS {
        calls.push(1 + offsets.iter().map(|offset| calls[calls.len() - offset]).sum::<usize>());
    }
    calls.len() - 2
}

/// One index and constant offsets.
pub fn linear(draft: &mut Draft) {
    let misses = ["unreached cells divide by zero", "unreached cells read outside", "the last term only just fits"];
    let (ty, miss) = begin(draft, &[&misses[..], &["one size steps elsewhere"]].concat());
    if miss == "the last term only just fits" {
        draft.emit("int f$(@I n, int unit) { return n < 2 ? n * unit : f$(n - 1, unit) + f$(n - 2, unit); }");
        return draft.drive("trace(f$(n, INT_MAX / 17711));", &apart(&[0, 1, 2, 21, 22]));
    }
    let sets: [&[usize]; 8] = [&[1, 2], &[1, 2], &[1, 3], &[1, 2, 3], &[2, 3], &[1, 1], &[13, 17], &[1, 2, 5]];
    let gap = if miss.starts_with("unreached") { draft.between(2, 3) } else { draft.pick(&[1, 1, 1, 2]) };
    let mut offsets: Vec<_> = draft.pick(&sets).iter().map(|offset| offset * gap).collect();
    draft.shuffle(&mut offsets);
    let (top, counts_up) = (largest(&offsets), draft.chance(25));
    draft.set("gap", gap);
    draft.set("reach", offsets.iter().max().unwrap());
    draft.set("left", if counts_up { "(end - n)" } else { "n" });
    let step = if counts_up { '+' } else { '-' };
    let mut calls: Vec<_> = offsets.iter().map(|offset| format!("f$(n {step} {offset}, end, w)")).collect();
    if miss == "one size steps elsewhere" {
        calls[0] = format!("f$(@left == {} ? n {step} @reach : n {step} {}, end, w)", top / 2, offsets[0]);
    }
    let extra = match miss {
        "unreached cells divide by zero" => "60 / (@left % @gap == 0)",
        "unreached cells read outside" => "w[@left / @gap + @left % @gap * 1000]",
        _ => draft.pick(&["1", "n", "w[@left]", "(n & 3)", "bias$"]),
    };
    let value = join(draft, ty, &calls, extra);
    draft.set("joined", value);
    draft.choose("first", &["1", "n", "n + 2", "bias$", "-1"]);
    draft.choose("small", &["@left < @reach", "!(@left >= @reach)", "@left <= 0", "@reach > @left"]);
    let body = draft.pick(&[
        "@effect\nif (@small) return @first;\nreturn @joined;",
        "@effect\nreturn @small ? @first : @joined;",
        "@T r = @first;\nif (!(@small)) { r = @joined; @effect }\nreturn r;",
        "switch (@left) {\ncase 0: return 2;\ncase 1: @effect return 7;\n}\nif (@small) return @first;\nreturn @joined;",
    ]);
    draft.emit(&format!("int bias$;\n@T f$(@I n, @I end, const int *w) {{\n{body}\n}}"));
    draft.set("from", if counts_up { "start" } else { "n" });
    let driver = "int start = pick(-9, 9), *w = ARRAY(int, n + 1, -9, 9);
                  bias$ = pick(0, 9);
                  NOTE(@T, f$(@from, start + n, w));";
    // With `@left <= 0` the recursion is deeper by its longest step.
    let top = if draft.expand("@small").contains("<= 0") { top + 1 - offsets.iter().max().unwrap() } else { top };
    let sizes =
        [0, 1, 2, 5, top / 2, top - 1, top, top].map(|n| if miss.starts_with("unreached") { n - n % gap } else { n });
    draft.drive(driver, &apart(&sizes));
}

/// Two indices that walk two sequences, up or down, or as pointers.
pub fn grid(draft: &mut Draft) {
    let (ty, miss) = begin(draft, &["unreached cells divide by zero", "a step goes back"]);
    let (parameters, done, x, y, call, top, rest) = draft.pick(&[
        ("@I i, @I j", "i == 0 || j == 0", "x[i - 1]", "y[j - 1]", "x, y, i - #, j - %", "x, y, m, n", "i + j"),
        ("@I i, @I j", "i < 0 || j < 0", "x[i]", "y[j]", "x, y, i - #, j - %", "x, y, m - 1, n - 1", "i - j"),
        (
            "@I i, @I j, @I m, @I n",
            "i >= m || j == n",
            "x[i]",
            "y[j]",
            "x, y, i + #, j + %, m, n",
            "x, y, 0, 0, m, n",
            "m - i",
        ),
        ("@I i, @I j", "!x[i] || !y[j]", "x[i]", "y[j]", "x, y, i + #, j + %", "x, y, 0, 0", "j"),
        ("int cost", "!*x || !*y", "*x", "*y", "x + #, y + %, cost", "x, y, 2", "strlen(x) + cost"),
    ]);
    for (name, text) in [("indices", parameters), ("done", done), ("x", x), ("y", y), ("top", top)] {
        draft.set(name, text);
    }
    let step = |(i, j): (usize, usize)| {
        let arguments = call.replace('#', &i.to_string()).replace('%', &j.to_string());
        format!("f$({})", arguments.replace(" - 0", "").replace(" + 0", ""))
    };
    let mut steps = vec![(1, 0), (0, 1)];
    steps.extend(draft.chance(50).then_some((1, 1)));
    draft.shuffle(&mut steps);
    let calls: Vec<_> = steps.iter().copied().map(step).collect();
    // No 'z' is met but behind a wall.
    let has_wall = miss == "unreached cells divide by zero";
    let extra = if has_wall { "99 / ('z' - @x)" } else { draft.pick(&["1", "(@x ^ @y)", "(@x < @y)", "@y % 4"]) };
    let value = match draft.between(0, 7) {
        0 if ty.is_integer() => format!("({}) && @x != 'b'", calls.join(" || ")),
        _ => join(draft, ty, &calls, extra),
    };
    draft.set("joined", value);
    draft.choose("edge", &["0", "1", &format!("(int)({rest})")]);
    draft.set("diagonal", step((1, 1)));
    draft.choose("match", &["", "if (@x == @y) return 1 + @diagonal;", "if (@x == 'a' && @y == 'b') return 0;"]);
    draft.set_if("wall", has_wall, "if (@x == 'y') return 1;");
    let goes_back = miss == "a step goes back" && top == "x, y, m, n";
    draft.set_if("back", goes_back, "if (i == 3 && j == 1 && y[1]) return f$(x, y, i - 2, j + 1);");
    draft.emit(
        "@T f$(const char *x, const char *y, @indices) {
            if (@done) return @edge;
            @effect @wall @back @match
            return @joined;
        }",
    );
    let walled = if call.contains("i - #") { "x[0] = 'z'" } else { "x[2] = 'z'" };
    draft.set_if("build", has_wall, &format!("if (m > 2) x[1] = 'y', {walled};"));
    let driver = "int m = pick(0, 3) ? n : pick(0, n), alphabet = pick(2, 20);
                  char *x = letters(m, alphabet), *y = letters(n, alphabet);
                  @build
                  NOTE(@T, f$(@top));";
    let top = if steps.len() == 3 { 7 } else { 9 };
    draft.drive(driver, &apart(&[0, 1, 2, 4, top - 1, top, top]));
}

/// Pascal's triangle and paths through one: outside it the recursion does not end, or reads outside the array.
pub fn triangle(draft: &mut Draft) {
    let (ty, _) = begin(draft, &[]);
    let (edge, calls, extra, top) = draft.pick(&[
        ("k == 0 || k == n", ["n - 1, k - 1", "n - 1, k"], "1", "n + 3, pick(n / 2, n / 2 + 2)"),
        ("k <= 0 || k >= n", ["n - 1, k", "n - 1, k - 1"], "k", "n + 3, pick(-1, n)"),
        ("n == rows", ["n + 1, k", "n + 1, k + 1"], "w[n * (n + 1) / 2 + k]", "0, 0"),
        ("n == 0", ["n - 1, k + 1", "n - 1, k - 1"], "(k > 2)", "n, pick(-3, 3)"),
    ]);
    let value = join(draft, ty, &calls.map(|call| format!("f$(w, rows, {call})")), extra);
    draft.emit(&format!(
        "@T f$(const int *w, int rows, @I n, @I k) {{\n@effect\nif ({edge}) return 1;\nreturn {value};\n}}"
    ));
    let driver = format!("int *w = ARRAY(int, n * (n + 1) / 2, -9, 9);\nNOTE(@T, f$(w, n, {top}));");
    draft.drive(&driver, &apart(&[0, 1, 2, 5, 13, 14, 14]));
}

/// Steps that come from the data.
pub fn knapsack(draft: &mut Draft) {
    let (ty, miss) = begin(draft, &["a weight is zero or negative", "the weights are huge"]);
    let repeats = miss.is_empty() && draft.chance(40);
    let (done, item, next, start) = draft.pick(&[("i == 0", "i - 1", "i - 1", "n"), ("i == n", "i", "i + 1", "0")]);
    draft.set("weight", format!("w[{item}]"));
    draft.set("skip", format!("f$(w, n, {next}, room)"));
    draft.set("take", format!("f$(w, n, {}, room - @weight)", if repeats { "i" } else { next }));
    let value = join(draft, ty, &["@skip".to_owned(), "@take".to_owned()], "@weight % 5");
    draft.choose(
        "fits",
        &["if (@weight > room) return @skip;", "if (room < 0) return 0;", "if (room - @weight < 0) return @skip + 1;"],
    );
    draft.choose("full", &["", " || room == 0"]);
    draft.emit(&format!(
        "@T f$(const int *w, int n, @I i, int room) {{\nif ({done}@full) return room == 0;\n@fits\n@effect\nreturn {value};\n}}"
    ));
    let (weights, room) = match miss {
        "a weight is zero or negative" => ("-2, 6", "3 * n"),
        "the weights are huge" => ("1, 100000000", "2000000000 / 14 * n"),
        _ if repeats => ("3, 9", "2 * n"),
        _ => ("1, 9", "4 * n"),
    };
    let driver = format!("int *w = ARRAY(int, n, {weights});\nNOTE(@T, f$(w, n, {start}, {room}));");
    draft.drive(&driver, &apart(&[0, 1, 2, 6, 13, 14, 14]));
}

/// Intervals, and calls inside a loop.
pub fn interval(draft: &mut Draft) {
    let (ty, miss) = begin(draft, &["the loop ends early"]);
    draft.set_if("early", miss == "the loop ends early", "if (w[k] == 3) break;");
    let (calls, extra, is_loop, top): (&[&str], _, _, _) = draft.pick(&[
        (&["i, k", "k + 1, j"][..], "w[i] * w[k] * w[j]", true, 10),
        (&["k + 1, j"], "w[k - i]", true, 15),
        (&["i, k"], "w[j] - w[k]", true, 15),
        (&["i + 1, j", "i, j - 1"], "(w[i] == w[j])", false, 15),
        (&["i + 1, j - 1", "i + 1, j", "i, j - 1"], "w[j]", false, 12),
    ]);
    let calls: Vec<_> = calls.iter().map(|call| format!("f$(w, {call})")).collect();
    let value = join(draft, ty, &calls, extra);
    draft.set("joined", value);
    draft.choose("keep", &["if (t < best) best = t;", "best = most$(best, t);", "best = t - best / 2;"]);
    let looped = "@T best = 100;\nfor (@I k = i; k < j; k++) {\n@early\n@T t = @joined;\n@keep\n}\nreturn best;";
    draft.set("rest", if is_loop { looped } else { "return @joined;" });
    draft.choose("done", &["if (i >= j) return 1;", "if (i > j) return 0;\nif (i == j) return w[i];"]);
    draft.emit("@T f$(const int *w, @I i, @I j) {\n@done\n@effect\n@rest\n}");
    draft.drive("int *w = ARRAY(int, n, 0, 5);\nNOTE(@T, f$(w, 0, n - 1));", &apart(&[0, 1, 2, 5, top - 1, top]));
}

/// What fits no table: two functions, divisions, a call as an argument, a linked list.
pub fn irregular(draft: &mut Draft) {
    let (ty, _) = begin(draft, &[]);
    let mut value = |name, calls: &[&str], extra| {
        let value = join(draft, ty, &calls.iter().map(|call| call.to_string()).collect::<Vec<_>>(), extra);
        draft.set(name, value);
    };
    value("one", &["f$(n - 1)", "g$(n - 2)"], "n");
    value("other", &["g$(n - 1)", "f$(n - 1)"], "1");
    value("parts", &["f$(n / 2)", "f$(n / 3)", "f$(n / 4 - 1)"], "n % 7");
    value("links", &["f$(list->next, last)", "f$(list->next, list->key)"], "(list->key > last)");
    let (text, driver, top) = draft.pick(&[
        (
            "static @T g$(@I n);
            @T f$(@I n) { @effect return n < 2 ? 1 : @one; }
            static @T g$(@I n) { return n < 1 ? 2 : @other; }",
            "NOTE(@T, f$(n));\nNOTE(@T, g$(n / 2));",
            18,
        ),
        ("@T f$(long n) { @effect return n < 3 ? n : @parts; }", "NOTE(@T, f$(n * pick(1, 9)));", 9000),
        ("int f$(int n) { @effect return n < 3 ? 1 : f$(n - f$(n - 1)) + f$(n - f$(n - 2)); }", "trace(f$(n));", 20),
        (
            "typedef struct node$ { int key; struct node$ *next; } Node$;
            @T f$(const Node$ *list, int last) { @effect return list ? @links : last; }",
            "Node$ nodes[15], *list = 0;
            while (n-- > 0) nodes[n] = (Node$){pick(0, 5), list}, list = &nodes[n];
            NOTE(@T, f$(list, 0));",
            14,
        ),
    ]);
    draft.emit(text);
    draft.drive(driver, &apart(&[0, 1, 3, top / 2, top, top]));
}
