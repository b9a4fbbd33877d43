//! Polynomials over the integers: the one linear-form type.
//!
//! An atom is any integer or pointer expression that is not taken apart. A polynomial is the
//! mathematical value of an expression that has no undefined behaviour, so signed arithmetic
//! distributes; arithmetic that may wrap stays an atom unless the caller vouches for its range.
//! Pointers count in elements. Coefficients saturate far outside any C type: see [`Poly::is_huge`].

use crate::ir::{BinOp, Expr, ExprKind, IntType, Length, Rank, Type, TypeKind, UnOp};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Add, Mul, Neg, Sub};

/// A product of atoms, sorted. The empty product is 1.
pub type Monomial = Vec<Expr>;

/// Answers whether a polynomial's value lies in the range of a type.
pub type Fits<'a> = &'a mut dyn FnMut(&Poly, IntType) -> bool;

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Poly(BTreeMap<Monomial, i128>);

impl From<i128> for Poly {
    fn from(value: i128) -> Self {
        Poly::term(Vec::new(), value)
    }
}

impl Poly {
    pub fn term(monomial: Monomial, coefficient: i128) -> Poly {
        Poly((coefficient != 0).then_some((monomial, coefficient)).into_iter().collect())
    }

    pub fn atom(expr: &Expr) -> Poly {
        Poly::term(vec![expr.clone()], 1)
    }

    /// The value of an integer or pointer expression.
    pub fn of(expr: &Expr) -> Poly {
        Poly::exact(expr, &mut |_, _| false)
    }

    /// As [`Poly::of`], but looks into unsigned arithmetic and narrowing casts whose result `fits`.
    pub fn exact(expr: &Expr, fits: Fits) -> Poly {
        let poly = match (expr.kind(), expr.ty().as_int()) {
            (ExprKind::Int(value), _) => Poly::from(*value),
            (ExprKind::Offset(pointer, by), _) => Poly::exact(pointer, fits) + Poly::exact(by, fits),
            (ExprKind::Distance(to, from), _) => Poly::exact(to, fits) - Poly::exact(from, fits),
            (ExprKind::Cast(from), None) if same_elements(from.ty(), expr.ty()) => Poly::exact(from, fits),
            (ExprKind::Cast(from), Some(to)) if from.ty().as_int().is_some_and(|from| to.covers(from)) => {
                Poly::exact(from, fits)
            }
            (kind, Some(int)) if int.signed && !matches!(kind, ExprKind::Cast(_)) => {
                ring(expr, &mut |operand| Poly::exact(operand, fits)).unwrap_or_else(|| Poly::atom(expr))
            }
            (_, Some(int)) if int.rank != Rank::Bool => {
                let wrapped = Poly::modulo(expr, int.bits, fits);
                match wrapped.as_constant() {
                    Some(value) => Poly::from(int.wrap(value)),
                    None if wrapped.as_atom() == Some(expr) || fits(&wrapped, int) => wrapped,
                    None => Poly::atom(expr),
                }
            }
            _ => Poly::atom(expr),
        };
        poly.or_atom(expr)
    }

    /// A polynomial that equals `expr` modulo 2^`bits`, for `bits` up to the width of its type.
    pub fn modulo(expr: &Expr, bits: u32, fits: Fits) -> Poly {
        let poly = match (expr.kind(), expr.ty().as_int()) {
            (_, Some(int)) if int.bits < bits => Poly::exact(expr, fits),
            (ExprKind::Int(value), _) => Poly::from(*value),
            (ExprKind::Cast(from), Some(to)) if from.ty().is_int() && to.rank != Rank::Bool => {
                Poly::modulo(from, bits, fits)
            }
            (ExprKind::Distance(..), _) => Poly::exact(expr, fits),
            _ => ring(expr, &mut |operand| Poly::modulo(operand, bits, fits)).unwrap_or_else(|| Poly::atom(expr)),
        };
        let residues = IntType::new(Rank::LongLong, true, bits);
        poly.or_atom(expr).terms().map(|(monomial, c)| Poly::term(monomial.clone(), residues.wrap(c))).sum()
    }

    fn or_atom(self, expr: &Expr) -> Poly {
        if self.is_huge() { Poly::atom(expr) } else { self }
    }

    /// Whether it has grown past what is worth expanding, or so far that a coefficient may have saturated.
    pub fn is_huge(&self) -> bool {
        self.0.len() > 64 || self.terms().any(|(monomial, c)| monomial.len() > 8 || c.unsigned_abs() > 1 << 100)
    }

    pub fn terms(&self) -> impl Iterator<Item = (&Monomial, i128)> {
        self.0.iter().map(|(monomial, coefficient)| (monomial, *coefficient))
    }

    pub fn atoms(&self) -> BTreeSet<&Expr> {
        self.0.keys().flatten().collect()
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_empty()
    }

    /// The constant term.
    pub fn constant(&self) -> i128 {
        self.0.get(&Vec::new()).copied().unwrap_or(0)
    }

    pub fn as_constant(&self) -> Option<i128> {
        self.0.keys().all(Vec::is_empty).then(|| self.constant())
    }

    /// Whether `other` is this plus a constant that is not negative.
    pub fn is_at_most(&self, other: &Poly) -> bool {
        let is_variable = |(monomial, _): &(&Monomial, i128)| !monomial.is_empty();
        self.terms().filter(is_variable).eq(other.terms().filter(is_variable))
            && self.constant() <= other.constant()
            && !self.is_huge()
    }

    pub fn as_atom(&self) -> Option<&Expr> {
        match self.0.first_key_value()? {
            (monomial, 1) if monomial.len() == 1 && self.0.len() == 1 => monomial.first(),
            _ => None,
        }
    }

    /// Whether an atom is or contains an expression that passes `test`.
    pub fn any(&self, test: &mut dyn FnMut(&Expr) -> bool) -> bool {
        self.0.keys().flatten().any(|atom| atom.any(test))
    }

    /// `(a, b)` such that this is `a * atom + b` and `atom` stands in neither, also not inside another atom.
    pub fn linear_in(&self, atom: &Expr) -> Option<(Poly, Poly)> {
        let (mut slope, mut rest) = (Poly::default(), Poly::default());
        for (monomial, coefficient) in self.terms() {
            let mut others = monomial.clone();
            let found = others.iter().position(|factor| factor == atom).map(|at| others.remove(at));
            if others.iter().any(|factor| factor.any(&mut |part| part == atom)) {
                return None;
            }
            (if found.is_some() { &mut slope } else { &mut rest }).add_term(others, coefficient);
        }
        Some((slope, rest))
    }

    /// Replaces whole atoms, all at once.
    pub fn replace(&self, f: &mut dyn FnMut(&Expr) -> Option<Poly>) -> Poly {
        let mut product = |monomial: &Monomial, c: i128| {
            monomial.iter().fold(Poly::from(c), |all, atom| all * f(atom).unwrap_or_else(|| Poly::atom(atom)))
        };
        self.terms().map(|(monomial, coefficient)| product(monomial, coefficient)).sum()
    }

    /// The quotient, if `divisor` divides every coefficient.
    pub fn divided(&self, divisor: i128) -> Option<Poly> {
        let quotient =
            |(m, c): (&Monomial, i128)| (c.checked_rem(divisor)? == 0).then(|| Poly::term(m.clone(), c / divisor));
        self.terms().map(quotient).sum()
    }

    /// The sum of the terms, computed in `ty`. The caller knows that no partial result overflows.
    /// `None` if an atom is a pointer that is not part of a plain difference.
    pub fn to_expr(&self, ty: &Type) -> Option<Expr> {
        let mut rest = self.clone();
        let pointers: Vec<Expr> = self.atoms().into_iter().filter(|atom| atom.ty().is_pointer()).cloned().collect();
        if let [to, from] = pointers.as_slice() {
            let (slope, _) = self.linear_in(to)?;
            let (to, from, slope) = if slope.constant() < 0 { (from, to, -slope) } else { (to, from, slope) };
            let distance = Expr::new(
                ExprKind::Distance(to.clone(), from.cast(to.ty())),
                IntType::new(Rank::LongLong, true, 64).into(),
            );
            rest = rest + slope * (Poly::atom(&distance) - Poly::atom(to) + Poly::atom(from));
        }
        if rest.atoms().iter().any(|atom| !atom.ty().is_int()) {
            return None;
        }
        let mut terms: Vec<_> = rest.terms().collect();
        terms.sort_by_key(|(monomial, coefficient)| (*coefficient < 0, monomial.is_empty()));
        let mut sum: Option<Expr> = None;
        for (monomial, coefficient) in terms {
            let subtract = coefficient < 0 && sum.is_some() && ty.as_int()?.wrap(-coefficient) > 0;
            let factor = if subtract { -coefficient } else { coefficient };
            let number = (factor != 1 || monomial.is_empty()).then(|| Expr::int(factor, ty));
            let term = number.into_iter().chain(monomial.iter().map(|atom| atom.cast(ty))).reduce(|a, b| a * b)?;
            sum = Some(sum.map_or(term.clone(), |sum| sum.op(if subtract { BinOp::Sub } else { BinOp::Add }, term)));
        }
        Some(sum.unwrap_or_else(|| 0.into()).cast(ty))
    }

    /// An expression that never overflows, and has the polynomial's value if `ty` can hold that.
    pub fn to_wrapping_expr(&self, ty: &Type) -> Option<Expr> {
        let int = ty.as_int()?;
        if self.cannot_overflow(int) {
            return self.to_expr(ty);
        }
        let unsigned = Type::from(ty.promoted().as_int()?.unsigned());
        Some(self.to_expr(&unsigned)?.cast(ty))
    }

    /// Whether [`Poly::to_expr`] is safe, given only that `int` holds the final value.
    pub fn cannot_overflow(&self, int: IntType) -> bool {
        let magnitude = |atom: &Expr| atom.ty().as_int().map_or(i128::MAX, |own| own.highest() + 1);
        let bound = |(m, c): (&Monomial, i128)| m.iter().map(magnitude).fold(c.saturating_abs(), i128::saturating_mul);
        let operations: usize =
            self.terms().map(|(m, c)| m.len().max(1) + usize::from(c.abs() != 1 && !m.is_empty())).sum();
        let operands_fit = self.atoms().iter().all(|atom| atom.ty().as_int().is_none_or(|own| int.covers(own)))
            && self.terms().all(|(_, c)| int.holds(c) && int.holds(-c));
        let one_operation = operations <= 2 && (self.0.len() < 2 || self.terms().any(|(_, c)| c > 0));
        let small = self.terms().map(bound).fold(0, i128::saturating_add) <= int.highest();
        int.rank >= Rank::Int
            && (!int.signed
                || small
                || (operands_fit && one_operation && self.terms().all(|(m, c)| m.len() < 2 || c == 1)))
    }

    fn add_term(&mut self, monomial: Monomial, coefficient: i128) {
        let sum = self.0.remove(&monomial).unwrap_or(0);
        // A saturated coefficient stays so, and the polynomial stays huge.
        let saturated = [sum, coefficient].into_iter().find(|c| c.unsigned_abs() >= 1 << 126);
        match saturated.unwrap_or_else(|| sum + coefficient) {
            0 => {}
            sum => drop(self.0.insert(monomial, sum.max(-i128::MAX))),
        }
    }
}

fn same_elements(a: &Type, b: &Type) -> bool {
    a.pointee().zip(b.pointee()).is_some_and(|(a, b)| a.unqualified() == b.unqualified())
}

/// `expr` as sums and products of its operands, if it is one.
fn ring(expr: &Expr, operand: &mut dyn FnMut(&Expr) -> Poly) -> Option<Poly> {
    let bits = expr.ty().as_int()?.bits;
    Some(match expr.kind() {
        ExprKind::Unary(UnOp::Neg, a) => -operand(a),
        ExprKind::Unary(UnOp::BitNot, a) => -operand(a) - 1,
        ExprKind::Binary(BinOp::Add, a, b) => operand(a) + operand(b),
        ExprKind::Binary(BinOp::Sub, a, b) => operand(a) - operand(b),
        ExprKind::Binary(BinOp::Mul, a, b) => operand(a) * operand(b),
        // Compilers define a shift into the sign bit, so only short shifts count as products.
        ExprKind::Binary(BinOp::Shl, a, by) => {
            operand(a) * (1 << by.as_int().filter(|by| (0..i128::from(bits / 2)).contains(by))?)
        }
        ExprKind::Binary(BinOp::BitOr, a, low) => {
            let (high, low) = (operand(a), low.as_int().filter(|low| (0..1 << 16).contains(low))?);
            high.divided(1 << (128 - low.leading_zeros())).map(|_| high.clone() + low)?
        }
        _ => return None,
    })
}

impl<R: Into<Poly>> Add<R> for Poly {
    type Output = Poly;
    fn add(mut self, other: R) -> Poly {
        other.into().0.into_iter().for_each(|(monomial, coefficient)| self.add_term(monomial, coefficient));
        self
    }
}

impl<R: Into<Poly>> Sub<R> for Poly {
    type Output = Poly;
    fn sub(self, other: R) -> Poly {
        self.add(other.into().neg())
    }
}

impl<R: Into<Poly>> Mul<R> for Poly {
    type Output = Poly;
    fn mul(self, other: R) -> Poly {
        let (other, mut product) = (other.into(), Poly::default());
        for (left, a) in self.terms() {
            for (right, b) in other.terms() {
                let mut monomial = [left.as_slice(), right].concat();
                monomial.sort();
                product.add_term(monomial, a.saturating_mul(b));
            }
        }
        product
    }
}

impl Neg for Poly {
    type Output = Poly;
    fn neg(mut self) -> Poly {
        self.0.values_mut().for_each(|coefficient| *coefficient = coefficient.saturating_neg());
        self
    }
}

impl From<&Poly> for Poly {
    fn from(poly: &Poly) -> Poly {
        poly.clone()
    }
}

impl std::iter::Sum for Poly {
    fn sum<I: Iterator<Item = Poly>>(polys: I) -> Poly {
        polys.fold(Poly::default(), Add::add)
    }
}

/// A pointer as a base that is not taken apart, plus a number of scalar elements.
///
/// Rows of fixed length are flattened: with `double a[8][4]`, `&a[i][j]` is `a` plus `4 * i + j`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    /// A pointer, or an array.
    pub base: Expr,
    pub offset: Poly,
}

impl Address {
    pub fn of(pointer: &Expr, fits: Fits) -> Address {
        let whole = || Address { base: pointer.clone(), offset: Poly::default() };
        match pointer.kind() {
            ExprKind::Offset(from, by) => {
                let Some(scale) = from.ty().pointee().and_then(cells) else { return whole() };
                let Address { base, offset } = Address::of(from, fits);
                Address { base, offset: offset + Poly::exact(by, fits) * scale }
            }
            ExprKind::Cast(from) if from.ty().is_array() => Address::of_place(from, fits),
            ExprKind::Cast(from) => {
                let element = |ty: &Type| ty.pointee().map(|to| to.innermost().unqualified());
                let from = super::inline::through_void(from);
                if element(from.ty()) == element(pointer.ty()) { Address::of(from, fits) } else { whole() }
            }
            ExprKind::AddrOf(place) if place.ty().is_array() || matches!(place.kind(), ExprKind::Deref(_)) => {
                Address::of_place(place, fits)
            }
            _ => whole(),
        }
    }

    /// The address of an lvalue.
    pub fn of_place(lvalue: &Expr, fits: Fits) -> Address {
        match lvalue.kind() {
            ExprKind::Deref(pointer) => Address::of(pointer, fits),
            _ if lvalue.ty().is_array() => Address { base: lvalue.clone(), offset: Poly::default() },
            _ => Address { base: lvalue.address(), offset: Poly::default() },
        }
    }

    /// How many scalar elements the base has, if it is an array that is declared with its length.
    pub fn array_length(&self) -> Option<i128> {
        self.base.as_var().filter(|var| var.ty().is_array()).and_then(|var| cells(var.ty()))
    }

    /// The base as a pointer to scalar elements.
    pub fn start(&self) -> Expr {
        let pointer = self.base.decayed();
        pointer.ty().pointee().map_or(pointer.clone(), |to| pointer.cast(&to.innermost().pointer()))
    }
}

/// The scalar elements in one object of the type.
fn cells(ty: &Type) -> Option<i128> {
    match ty.kind() {
        TypeKind::Array(element, Length::Fixed(length)) => cells(element)?.checked_mul((*length).into()),
        TypeKind::Array(..) => None,
        _ => Some(1),
    }
}
