//! Cuts a reduction into the pieces that the panels of a tile hold, one after another.
//!
//! A piece holds as many whole chunks as fit. A chunk that is longer than a panel takes several
//! pieces, and its sums are put aside between them.

use super::code::{Code, pieces};
use super::panels::Tiling;
use super::plan::Chunks;
use crate::ir::{BinOp, Block, Expr, Length, Stmt, StmtKind, Type, TypeKind, Var};

/// The points `front..front + depth` of the reduction.
pub(super) struct Piece {
    pub front: Expr,
    pub depth: Expr,
    chunks: Option<PieceChunks>,
}

struct PieceChunks {
    /// Where each chunk ends, counted from the front.
    ends: Expr,
    count: Expr,
    opens: Expr,
    closes: Expr,
}

/// The points `from..below` of a piece, which lie in one chunk.
pub(super) struct Run {
    pub from: Expr,
    pub below: Expr,
    /// Whether the chunk starts here, and whether it ends here. Without chunks, the cells hold the sums.
    pub edges: Option<(Expr, Expr)>,
}

impl Piece {
    pub fn each_run(&self, code: &Code, body: impl FnOnce(&Run) -> Block) -> Block {
        let Some(PieceChunks { ends, count, opens, closes }) = &self.chunks else {
            return body(&Run { from: 0.into(), below: self.depth.clone(), edges: None });
        };
        vec![code.each("chunk", count, |chunk| {
            let mut block = Block::new();
            let is_later = chunk.op(BinOp::Gt, 0);
            let from = code.bind(&mut block, "from", is_later.select(ends.index(chunk - 1), 0));
            let below = code.bind(&mut block, "below", ends.index(chunk));
            let opens = code.bind(&mut block, "opens", is_later.op(BinOp::Or, opens));
            [block, body(&Run { from, below, edges: Some((opens, closes.clone())) })].concat()
        })]
    }
}

/// Runs `body` for each piece, in order.
pub(super) fn each_piece(code: &Code, tiling: &Tiling, body: impl FnOnce(&Piece) -> Block) -> Stmt {
    let (length, most) = (code.value(&tiling.k.extent), &tiling.shape.depth);
    let (front, depth) = (code.var("front"), code.var("depth"));
    let (mut start, mut round) = (vec![Stmt::define(&front, 0), Stmt::define(&depth, 0)], Block::new());
    // The last two pieces are alike, so that neither is too short to pay for its stores.
    let part_of = |left: &Expr| left.op(BinOp::Le, most * 2).select(pieces(left, &16.into()) * 8, most);
    let chunks = tiling.plan.chunks.as_ref().map(|chunks| {
        let (end, count) = (code.var("end"), code.var("count"));
        let ends = Var::local("ends", &Type::new(TypeKind::Array(Type::int(), Length::Symbolic(most.clone()))));
        start.push(Stmt::define(&end, 0));
        let opens = code.bind(&mut round, "resumes", front.expr().op(BinOp::Lt, &end)).negated();
        round.push(Stmt::when(opens.clone(), vec![Stmt::assign(&end, chunks.end(&end.expr()))]));
        let closes = code.bind(&mut round, "closes", (&end - &front).op(BinOp::Le, most));
        round.push(Stmt::assign(&depth, closes.select(&end - &front, part_of(&(&end - &front)))));
        round.extend([Stmt::define(&count, 1), Stmt::declare(&ends), Stmt::assign(ends.expr().index(0), &depth)]);
        let mut more = Block::new();
        let next = code.bind(&mut more, "next", chunks.end(&end.expr()));
        more.extend([
            Stmt::when((&next - &front).op(BinOp::Gt, most), vec![StmtKind::Break.into()]),
            Stmt::assign(&end, &next),
            Stmt::assign(&depth, &next - &front),
            Stmt::assign(ends.expr().index(&count), &depth),
        ]);
        let goes_on = closes.op(BinOp::And, end.expr().op(BinOp::Lt, &length));
        round.push(Stmt::repeat(goes_on, vec![Stmt::assign(&count, &count + 1)], more));
        PieceChunks { ends: ends.expr(), count: count.expr(), opens, closes }
    });
    if chunks.is_none() {
        let left = code.bind(&mut round, "rest", &length - &front);
        round.push(Stmt::assign(&depth, left.op(BinOp::Le, most).select(&left, part_of(&left))));
    }
    round.extend(body(&Piece { front: front.expr(), depth: depth.expr(), chunks }));
    start.push(Stmt::repeat(front.expr().op(BinOp::Lt, length), vec![Stmt::assign(&front, &front + &depth)], round));
    Stmt::scope(start)
}

/// Runs `body` on where each chunk starts and ends.
pub(super) fn each_chunk(
    code: &Code,
    chunks: &Chunks,
    length: &Expr,
    body: impl FnOnce(&Expr, &Expr) -> Block,
) -> Stmt {
    let (from, below) = (code.var("from"), code.var("below"));
    let round = [vec![Stmt::assign(&below, chunks.end(&from.expr()))], body(&from.expr(), &below.expr())].concat();
    let all = Stmt::repeat(from.expr().op(BinOp::Lt, length), vec![Stmt::assign(&from, &below)], round);
    Stmt::scope(vec![Stmt::define(&from, 0), Stmt::define(&below, 0), all])
}
