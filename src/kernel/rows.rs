//! Overlap tests for rows behind a table of pointers, which may lie anywhere.
//!
//! Rows that are written must be apart from each other and from all else. If their addresses
//! rise, as those of one block or of successive allocations do, each test is a binary search.

use super::access::Access;
use super::code::Code;
use super::overlap::{Footprint, Range};
use crate::ir::{BinOp, Block, Expr, Inlining, Stmt, Type, Var};
use crate::tuning::MOST_UNSORTED_ROWS;
use std::collections::BTreeMap;

pub(super) struct Rows {
    index: Var,
    count: Expr,
    /// Of the row that `index` picks, as one interval.
    footprint: Footprint,
}

impl Rows {
    pub fn of(code: &Code, access: &Access, ranges: &[Range]) -> Option<Rows> {
        let index = access.row.clone()?;
        let own = ranges.iter().find(|range| range.index == index.expr())?;
        let pointer = Var::local("row", access.address.base.ty());
        let address = crate::analysis::Address { base: pointer.expr(), offset: access.address.offset.clone() };
        let footprint = Footprint::of(code.target(), &address, ranges)?;
        let plain = footprint.rows.as_int() == Some(1) && !own.count.any(&mut |part| part.ty().is_pointer());
        let width =
            if plain { footprint.width.clone() } else { (&footprint.rows - 1) * &footprint.stride + &footprint.width };
        let start = footprint.start.substitute(&[(pointer, access.address.base.clone())].into());
        let rows = Expr::int(1, width.ty());
        // With a table of positions, the range would name rows that the nest does not.
        let dense = !own.count.any(&mut |part| matches!(part.kind(), crate::ir::ExprKind::Deref(_)));
        (dense && footprint.requires.is_empty()).then(|| Rows {
            index,
            count: code.value(&own.count),
            footprint: Footprint { start, width, rows, ..footprint },
        })
    }

    fn row(&self, number: &Expr) -> Footprint {
        let start = self.footprint.start.substitute(&[(self.index.clone(), number.clone())].into());
        Footprint { start, ..self.footprint.clone() }
    }

    /// Returns 0 unless `test` holds for each row.
    pub fn each(&self, code: &Code, test: impl Fn(&Footprint) -> Expr) -> Stmt {
        code.each("row", &self.count, |row| vec![Code::require(&test(&self.row(row)))])
    }

    /// Returns 0 unless these rows are apart from each other, and from the others.
    pub fn require_apart(&self, code: &mut Code, linear: Vec<Footprint>, tabled: &[Rows]) -> Block {
        let sorted = Var::local("sorted", &Type::int());
        let rises = code.steps("row", (1, &self.count, 1), |row| {
            let in_order = self.row(&(row - 1)).end().op(BinOp::Le, self.row(row).start);
            vec![Stmt::assign(&sorted, sorted.expr().op(BinOp::BitAnd, in_order))]
        });
        let pairs =
            code.each("row", &self.count, |row| {
                vec![code.each("other", row, |other| {
                    vec![Code::require(&code.overlap.apart(&self.row(row), &self.row(other)))]
                })]
            });
        let few = Code::require(&self.count.op(BinOp::Le, MOST_UNSORTED_ROWS));
        let mut tests = vec![Stmt::define(&sorted, 1), rises, Stmt::when(sorted.expr().negated(), vec![few, pairs])];

        let size = code.target().size_t();
        let (start, end) = (Var::local("start", &size), Var::local("end", &size));
        let search = self.search(code, &sorted, &start, &end);
        let avoids =
            code.outline("avoids", search, Inlining::Free, "Whether no row that is written meets an interval.");
        let avoids = |other: &Footprint| {
            let values = BTreeMap::from([(start.clone(), other.start.clone()), (end.clone(), other.end())]);
            Expr::all(other.requires.iter().cloned().chain([avoids.substitute(&values)]))
        };
        tests.extend(linear.iter().map(|other| Code::require(&avoids(other))));
        tests.extend(tabled.iter().map(|rows| rows.each(code, avoids)));
        tests
    }

    fn search(&self, code: &Code, sorted: &Var, start: &Var, end: &Var) -> Block {
        let before = |row: &Expr| self.row(row).end().op(BinOp::Le, start);
        let after = |row: &Expr| self.row(row).start.op(BinOp::Ge, end);
        let answer = |value: Expr| Stmt::ret(Some(value));
        let scan = code.each("row", &self.count, |row| vec![Code::require(&before(row).op(BinOp::Or, after(row)))]);
        let (low, high, middle) = (code.var("low"), code.var("high"), code.var("middle"));
        let halve = vec![
            Stmt::define(&middle, (&low + &high) / 2),
            Stmt::branch(
                before(&middle.expr()),
                vec![Stmt::assign(&low, &middle + 1)],
                vec![Stmt::assign(&high, &middle)],
            ),
        ];
        vec![
            Stmt::define(&low, 0),
            Stmt::define(&high, &self.count - 1),
            Stmt::when(sorted.expr().negated(), vec![scan, answer(1.into())]),
            Stmt::when(after(&low.expr()).op(BinOp::Or, before(&high.expr())), vec![answer(1.into())]),
            Stmt::repeat(low.expr().op(BinOp::Lt, &high), Vec::new(), halve),
            answer(after(&low.expr())),
        ]
    }
}
