//! Where a memo keeps its results: an array over a box of keys, and a hash table for keys outside it.
//!
//! It starts as the hash table alone. Whenever that is half full, the box is stretched over all keys
//! if enough of its cells would be in use, and otherwise the hash table doubles. So no bounds need
//! to be known beforehand, and memory stays proportional to the number of results.

use crate::ir::{BinOp, Block, Expr, Inlining, Stmt, Target, Type, Var, size_of};
use crate::tabulate::code::{self, Output, add, eq, field, gt, lower, lt, raise, ret};
use crate::tabulate::limits;

/// 2^64 divided by the golden ratio.
const SCATTER: i128 = 0x9e37_79b9_7f4a_7c15;
/// Keys beyond this stay out of the box, so that arithmetic on its edges cannot overflow.
const FAR: i128 = 1 << 60;

pub struct Store {
    pub ty: Type,
    /// `int find(store *, words..., value *)`: whether the key is known.
    pub find: Var,
    /// `void put(store *, words..., value)`, for a key that is not known.
    pub put: Var,
    /// `int grow(store *)`: makes room, or gives 0 and leaves the store as it was.
    pub grow: Var,
}

impl Store {
    /// A store from keys of so many 64-bit words to `value`. A zeroed one is usable after `grow`.
    pub fn new(name: &str, words: usize, value: &Type, target: &Target, out: &mut Output) -> Self {
        let (word, size) = (target.wide(false), target.size_t());
        let named = |name: &str, ty: &Type| (name.to_owned(), ty.clone());
        let keys = word.array(words as u64);
        let entry = [named("key", &keys), named("value", value), named("used", &Type::byte())];
        let entry = out.record(&format!("{name}_entry"), false, entry);
        let fields = [
            named("low", &keys),
            named("span", &keys),
            named("values", &value.pointer()),
            named("known", &Type::byte().pointer()),
            named("entries", &entry.pointer()),
            named("capacity", &size),
            named("hashed", &size),
            named("total", &size),
            named("shift", &Type::int()),
        ];
        let ty = out.record(&format!("{name}_store"), false, fields);
        let parts = Parts {
            store: Var::local("store", &ty.pointer()),
            key: (0..words).map(|at| Var::local(&format!("key{at}"), &word)).collect(),
            value,
            entry,
            target,
        };
        let (find, put) = (parts.find(name, out), parts.put(name, out));
        let grow = parts.grow(name, &put, out);
        Self { ty, find, put, grow }
    }

    pub fn is_full(store: &Expr) -> Expr {
        gt(field(store, "hashed"), field(store, "capacity") / 2)
    }

    pub fn release(store: &Expr) -> Block {
        ["values", "known", "entries"].map(|name| code::free(field(store, name))).into()
    }
}

struct Parts<'a> {
    store: Var,
    key: Vec<Var>,
    value: &'a Type,
    entry: Type,
    target: &'a Target,
}

fn part(whole: impl Into<Expr>, name: &str, at: usize) -> Expr {
    field(whole, name).index(at as i32)
}

/// The position of a cell from its distances to the box's low corner.
fn position(store: &Expr, distances: Vec<Expr>) -> Expr {
    let mut distances = distances.into_iter().enumerate();
    let first = distances.next().map_or_else(|| 0.into(), |(_, distance)| distance);
    distances.fold(first, |outer, (at, distance)| outer * part(store, "span", at) + distance)
}

impl Parts<'_> {
    fn params(&self, last: &Var) -> Vec<Var> {
        [&self.store].into_iter().chain(&self.key).chain([last]).cloned().collect()
    }

    /// Runs `in_box` on the key's cell if it has one, and otherwise `in_hash` on the first entry
    /// to try.
    fn locate(&self, in_box: &dyn Fn(&Var) -> Block, in_hash: &dyn Fn(&Var) -> Block) -> Block {
        let (store, word) = (self.store.expr(), self.target.wide(false));
        let at = Var::local("at", &self.target.size_t());
        let distances: Vec<_> = self.key.iter().enumerate().map(|(d, key)| key - part(&store, "low", d)).collect();
        let inside = Expr::all(distances.iter().enumerate().map(|(d, distance)| lt(distance, part(&store, "span", d))));
        let hash = Var::local("hash", &word);
        let scatter = Expr::int(SCATTER, &word);
        let mut hashed = vec![Stmt::define(&hash, &self.key[0] * &scatter)];
        for key in &self.key[1..] {
            let folded = hash.expr().op(BinOp::BitXor, hash.expr().op(BinOp::Shr, 32));
            hashed.push(Stmt::assign(&hash, (folded + key) * &scatter));
        }
        hashed.push(Stmt::define(&at, hash.expr().op(BinOp::Shr, field(&store, "shift"))));
        hashed.extend(in_hash(&at));
        let boxed = [vec![Stmt::define(&at, position(&store, distances))], in_box(&at)].concat();
        vec![Stmt::branch(inside, boxed, hashed)]
    }

    /// Runs `body` on the entries from `at` up to the first free one.
    fn scan(&self, at: &Var, body: Block) -> Stmt {
        let next = (at + 1).op(BinOp::BitAnd, field(&self.store, "capacity") - 1);
        Stmt::repeat(field(self.entry_at(at), "used"), vec![Stmt::assign(at, next)], body)
    }

    fn entry_at(&self, at: &Var) -> Expr {
        field(&self.store, "entries").index(at)
    }

    fn find(&self, name: &str, out: &mut Output) -> Var {
        let result = Var::local("result", &self.value.pointer());
        let found = |value: Expr| vec![Stmt::assign(result.expr().deref(), value), ret(1)];
        let in_box = |at: &Var| {
            vec![Stmt::when(field(&self.store, "known").index(at), found(field(&self.store, "values").index(at)))]
        };
        let in_hash = |at: &Var| {
            let entry = self.entry_at(at);
            let same = Expr::all(self.key.iter().enumerate().map(|(d, key)| eq(part(&entry, "key", d), key)));
            vec![self.scan(at, vec![Stmt::when(same, found(field(&entry, "value")))])]
        };
        let body = [self.locate(&in_box, &in_hash), vec![ret(0)]].concat();
        let find = out.define(&format!("{name}_find"), &Type::int(), self.params(&result), body, "Looks a result up.");
        out.inlining(Inlining::Always);
        find
    }

    fn put(&self, name: &str, out: &mut Output) -> Var {
        let value = Var::local("value", self.value);
        let in_box = |at: &Var| {
            vec![
                Stmt::assign(field(&self.store, "values").index(at), &value),
                Stmt::assign(field(&self.store, "known").index(at), 1),
            ]
        };
        let in_hash = |at: &Var| {
            let entry = self.entry_at(at);
            let mut block = vec![self.scan(at, Vec::new())];
            block.extend(self.key.iter().enumerate().map(|(d, key)| Stmt::assign(part(&entry, "key", d), key)));
            block.push(Stmt::assign(field(&entry, "value"), &value));
            block.push(Stmt::assign(field(&entry, "used"), 1));
            block.push(add(field(&self.store, "hashed"), 1));
            block
        };
        let body = self.locate(&in_box, &in_hash);
        let put = out.define(&format!("{name}_put"), &Type::void(), self.params(&value), body, "Records a result.");
        out.inlining(Inlining::Always);
        put
    }

    /// Runs `body` on every entry of the hash table that is in use.
    fn each_entry(&self, body: &dyn Fn(&Expr) -> Block) -> Stmt {
        let at = Var::local("at", &self.target.size_t());
        let entry = self.entry_at(&at);
        Stmt::count(&at, 0, field(&self.store, "capacity"), 1, vec![Stmt::when(field(&entry, "used"), body(&entry))])
    }

    /// `u64 measure(store *, next *)`: gives `next` a box round all keys, with a margin on each side
    /// that had to move, and returns its cells; or returns 0 if too few of them would be in use.
    fn measure(&self, name: &str, out: &mut Output) -> Var {
        let (word, signed) = (self.target.wide(false), self.target.wide(true));
        let next = Var::local("next", self.store.ty());
        let [cells, most] = ["cells", "most"].map(|name| Var::local(name, &word));
        let [low, high] = ["low", "high"].map(|name| Var::local(name, &signed));
        let far = Expr::int(FAR, &signed);
        let wanted = field(&self.store, "total").cast(&word) * Expr::int(limits::DENSE_SHARE, &word);
        let axis = Var::local("axis", &Type::int());
        let of = |whole: &Expr, name: &str| field(whole, name).index(&axis);
        let (old_low, old_span) = (of(&self.store.expr(), "low").cast(&signed), of(&self.store.expr(), "span"));
        let (old_high, margin) = (&old_low + old_span.cast(&signed) - 1, (&old_span / 2).cast(&signed));
        let stretch = vec![
            Stmt::assign(&low, lt(&low, &old_low).select(&low - &margin, &old_low)),
            Stmt::assign(&high, gt(&high, &old_high).select(&high + &margin, &old_high)),
        ];
        let span = of(&next.expr(), "span");
        let each_axis = vec![
            Stmt::define(&low, &far),
            Stmt::define(&high, Expr::int(-FAR, &signed)),
            self.each_entry(&|entry| {
                let key = of(entry, "key").cast(&signed);
                vec![lower(&low, key.clone()), raise(&high, key)]
            }),
            Stmt::when(
                Expr::either([gt(&low, &high), lt(&low, Expr::int(-FAR, &signed)), gt(&high, &far)]),
                vec![ret(Expr::int(0, &word))],
            ),
            Stmt::when(old_span, stretch),
            Stmt::assign(of(&next.expr(), "low"), &low),
            Stmt::assign(&span, &high - &low + 1),
            Stmt::when(gt(&span, &most / &cells), vec![ret(Expr::int(0, &word))]),
            Stmt::assign(&cells, &cells * &span),
        ];
        let body = vec![
            Stmt::define(&cells, 1),
            Stmt::define(&most, wanted),
            lower(&most, code::most_objects(self.value, self.target)),
            Stmt::count(&axis, 0, self.key.len() as i32, 1, each_axis),
            ret(&cells),
        ];
        let comment = "Draws a box round all keys and counts its cells; 0 if it would be too empty.";
        out.define(&format!("{name}_measure"), &word, vec![self.store.clone(), next], body, comment)
    }

    /// Copies the old box into `next`'s, a row at a time.
    fn copy_box(&self, next: &Expr) -> Stmt {
        let (old, word, last) = (self.store.expr(), self.target.wide(false), self.key.len() - 1);
        let [row, to] = ["row", "to"].map(|name| Var::local(name, &word));
        let product = |axes: std::ops::Range<usize>| axes.map(|d| part(&old, "span", d)).reduce(|a, b| a * b);
        let distance = |d: usize| {
            let moved = part(&old, "low", d) - part(next, "low", d);
            let rows = product(d + 1..last).map_or_else(|| row.expr(), |inner| &row / inner);
            if d == last { moved } else { moved + rows % part(&old, "span", d) }
        };
        let width = part(&old, "span", last);
        let copy = |name: &str, ty: &Type| {
            let bytes = &width * size_of(self.target, ty);
            code::copy_bytes(field(next, name).offset(&to), field(&old, name).offset(&row * &width), bytes, self.target)
        };
        let body = vec![
            Stmt::define(&to, position(next, (0..=last).map(distance).collect())),
            copy("values", self.value),
            copy("known", &Type::byte()),
        ];
        Stmt::when(field(&old, "known"), vec![Stmt::count(&row, 0, product(0..last).unwrap_or(1.into()), 1, body)])
    }

    fn grow(&self, name: &str, put: &Var, out: &mut Output) -> Var {
        let measure = self.measure(name, out);
        let (old, target) = (self.store.expr(), self.target);
        let (next, cells) = (Var::local("next", old.deref().ty()), Var::local("cells", &target.wide(false)));
        let new = |name: &str| field(&next, name);
        let first_shift = Expr::int(64 - limits::FIRST_HASH_BITS, &Type::int());
        let small = Expr::either([cells.expr(), field(&old, "capacity").negated()]);
        let capacity = Expr::int(1, &target.size_t()).op(BinOp::Shl, Expr::from(64) - new("shift"));
        let widen = vec![
            Stmt::assign(new("values"), code::allocate(self.value, &cells, target)),
            Stmt::assign(new("known"), code::allocate_zeroed(&Type::byte(), &cells, target)),
            Stmt::when(
                Expr::either([new("values").negated(), new("known").negated()]),
                [Store::release(&next.expr()), vec![ret(0)]].concat(),
            ),
            self.copy_box(&next.expr()),
            code::free(field(&old, "values")),
            code::free(field(&old, "known")),
        ];
        let keep_box = ["low", "span"].map(|name| code::copy(new(name), field(&old, name), target)).into();
        let body = vec![
            Stmt::define(&next, old.deref()),
            Stmt::define(&cells, Expr::call(&measure, [old.clone(), next.expr().address()])),
            Stmt::assign(new("shift"), small.select(first_shift, new("shift") - 1)),
            Stmt::assign(new("capacity"), capacity),
            Stmt::assign(new("hashed"), 0),
            Stmt::when(gt(new("capacity"), code::most_objects(&self.entry, target)), vec![ret(0)]),
            Stmt::assign(new("entries"), code::allocate_zeroed(&self.entry, new("capacity"), target)),
            Stmt::when(new("entries").negated(), vec![ret(0)]),
            Stmt::branch(cells.expr(), widen, keep_box),
            self.each_entry(&|entry| {
                let key = (0..self.key.len()).map(|d| part(entry, "key", d));
                let args = [next.expr().address()].into_iter().chain(key).chain([field(entry, "value")]);
                vec![Stmt::eval(Expr::call(put, args))]
            }),
            code::free(field(&old, "entries")),
            Stmt::assign(old.deref(), &next),
            ret(1),
        ];
        let comment = "Moves the hashed results into a wider box, or doubles the hash table.";
        let grow = out.define(&format!("{name}_grow"), &Type::int(), vec![self.store.clone()], body, comment);
        out.inlining(Inlining::Never);
        grow
    }
}
