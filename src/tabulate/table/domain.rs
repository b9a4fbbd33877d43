//! The cells of a table: a polyhedron round those that the outermost call reaches.
//!
//! It is only a guess. A call that is not proved to stay inside is tested, and one that leaves must
//! meet a base case, or the table gives up. The faces come from
//!
//! - sums and differences of coordinates that no call increases: `n - k` is at most what it was;
//! - the conditions in the body, where no call crosses them (`k != 0` with steps of 1), or where no
//!   call is made beyond them (`amount < 0`);
//! - failing that, the values that calls pass, or how far scouts got.

use super::forms::{Forms, at, atom, slope};
use super::survey::{Call, Survey, with_all};
use crate::analysis::{Facts, Poly};
use crate::ir::{BinOp, Expr, ExprKind, Var};
use std::collections::{BTreeMap, BTreeSet};

pub struct Domain {
    /// Forms that are non-negative in the domain, with coefficients of 1 or -1 on coordinates.
    pub faces: Vec<Poly>,
    /// Symbols in the faces, each the greatest of some forms.
    pub extremes: Vec<(Var, Vec<Poly>)>,
    /// The axes that end where scouts stopped, each with 1 for the low end or -1 for the high one.
    pub guessed: BTreeSet<(usize, i128)>,
}

/// The faces of the shadow of a polyhedron along `var`, or of something that contains the shadow.
pub fn eliminate(faces: &[Poly], var: &Var, coordinates: &[Var]) -> Vec<Poly> {
    let with = |sign: i128| faces.iter().filter(move |face| slope(face, var) == sign);
    let sums = with(1).flat_map(|lower| with(-1).map(move |upper| lower.clone() + upper));
    let is_useful = |face: &Poly| coordinates.iter().map(|c| slope(face, c).abs()).max() == Some(1);
    with(0).cloned().chain(sums).filter(is_useful).collect::<BTreeSet<_>>().into_iter().collect()
}

/// The lower (`sign` 1) or upper (-1) bounds that `faces` put on `var`.
pub fn bounds(faces: &[Poly], var: &Var, sign: i128) -> Vec<Poly> {
    faces.iter().filter(|face| slope(face, var) == sign).map(|face| atom(var) - face.clone() * sign).collect()
}

/// The same over the whole polyhedron, in terms of no coordinate.
pub fn outer_bounds(faces: &[Poly], var: &Var, sign: i128, coordinates: &[Var]) -> Vec<Poly> {
    let others = coordinates.iter().filter(|other| *other != var);
    let shadow = others.fold(faces.to_vec(), |shadow, other| eliminate(&shadow, other, coordinates));
    bounds(&without_implied(shadow, &Facts::default()), var, sign)
}

/// Drops the faces that follow from the others, the last first.
pub fn without_implied(mut faces: Vec<Poly>, facts: &Facts) -> Vec<Poly> {
    for at in (0..faces.len()).rev() {
        let face = faces.remove(at);
        if !with_all(facts, &faces).proves_non_negative(&face) {
            faces.insert(at, face);
        }
    }
    faces
}

/// The coefficients of the coordinates in a face.
type Normal = Vec<i128>;

struct Search<'a> {
    forms: &'a Forms<'a>,
    survey: &'a Survey,
    coordinates: Vec<Var>,
    origin: Vec<Poly>,
    /// The normals of the faces through the origin.
    monotone: BTreeSet<Normal>,
    domain: Domain,
}

impl Domain {
    pub fn guess(forms: &Forms, survey: &Survey) -> Result<Self, &'static str> {
        let origin = forms.grid.axes.iter().map(|axis| forms.guess(&axis.origin)).collect();
        let domain = Domain { faces: Vec::new(), extremes: Vec::new(), guessed: BTreeSet::new() };
        let mut search =
            Search { forms, survey, coordinates: forms.grid.coordinates(), origin, monotone: BTreeSet::new(), domain };
        search.faces_through_origin();
        search.faces_from_conditions();
        let sides: Vec<_> = (0..search.coordinates.len()).flat_map(|axis| [(axis, 1), (axis, -1)]).collect();
        let open = |search: &Search| {
            sides.iter().copied().filter(|(axis, sign)| !search.is_bounded(*axis, *sign)).collect::<Vec<_>>()
        };
        for resort in [
            Search::passed_face,
            Search::face_at_equation,
            Search::passed_face,
            Search::scouted_face,
            Search::passed_face,
        ] {
            for (axis, sign) in open(&search) {
                let face = resort(&mut search, axis, sign);
                search.domain.faces.extend(face);
            }
        }
        if !open(&search).is_empty() {
            return Err("no bounds were found for its indices");
        }
        search.domain.faces.sort_by_key(|face| face.atoms().len());
        let all = search.domain.faces.clone();
        search.domain.faces = without_implied(all.clone(), &Facts::default());
        // The sides of a cone imply its tip, but only by a division, which `eliminate` does not make.
        if !open(&search).is_empty() {
            search.domain.faces = all;
        }
        Ok(search.domain)
    }
}

impl Search<'_> {
    fn normal(&self, face: &Poly) -> Normal {
        self.coordinates.iter().map(|coordinate| slope(face, coordinate)).collect()
    }

    fn is_bounded(&self, axis: usize, sign: i128) -> bool {
        !outer_bounds(&self.domain.faces, &self.coordinates[axis], sign, &self.coordinates).is_empty()
    }

    fn leaps(&self, call: &Call, face: &Poly) -> bool {
        self.normal(face).iter().enumerate().any(|(axis, slope)| *slope != 0 && call.leaps(self.forms, axis))
    }

    fn faces_through_origin(&mut self) {
        let axes: Vec<_> = self.coordinates.iter().map(atom).collect();
        let pairs = (0..axes.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
        let pairs = pairs.flat_map(|(a, b)| [axes[a].clone() + &axes[b], axes[a].clone() - &axes[b]]);
        for form in axes.iter().cloned().chain(pairs).flat_map(|form| [form.clone(), -form]) {
            let change = |call: &Call| at(&form, &self.coordinates, &call.args) - &form;
            let (leaping, walking): (Vec<&Call>, Vec<_>) =
                self.survey.calls.iter().partition(|call| self.leaps(call, &form));
            let trusted =
                leaping.is_empty() || form.atoms().len() == 1 && walking.iter().any(|call| !change(call).is_zero());
            if trusted && walking.iter().all(|call| call.hopes(self.forms, 0).proves_non_negative(&change(call))) {
                self.monotone.insert(self.normal(&form));
                self.domain.faces.push(form.clone() - at(&form, &self.coordinates, &self.origin));
            } else if form.atoms().len() == 2 && leaping.is_empty() {
                self.face_from_resets(&form);
            }
        }
    }

    /// A lower bound on `form` where each call that might lessen it sets it to a constant, as
    /// `f(i + 1, i)` does with `i - previous`.
    fn face_from_resets(&mut self, form: &Poly) {
        let after = |call: &Call| at(form, &self.coordinates, &call.args);
        let lessens = |call: &&Call| !call.facts.proves_non_negative(&(after(call) - form));
        let resets = self.survey.calls.iter().filter(lessens).map(|call| after(call).as_constant());
        let Some(least) = resets.collect::<Option<Vec<_>>>().and_then(|all| all.into_iter().min()) else { return };
        let extreme = self.forms.symbol("slack");
        self.domain
            .extremes
            .push((extreme.clone(), vec![Poly::from(-least), -at(form, &self.coordinates, &self.origin)]));
        self.domain.faces.push(form.clone() + atom(&extreme));
    }

    /// Faces at and beside each comparison of coordinates. Each list is parallel, the tightest first.
    fn candidates(&self) -> Vec<Vec<Poly>> {
        // Whether a key still has its first value says nothing about its bounds.
        let remembers = |form: &Poly| {
            self.forms.grid.axes.iter().any(|axis| axis.remembers() && slope(form, &axis.coordinate) != 0)
        };
        let compared = self
            .survey
            .log
            .comparisons
            .iter()
            .filter(|(_, form)| !remembers(form))
            .flat_map(|(_, form)| [form.clone(), -form.clone()]);
        let edges = compared
            .filter_map(|form| Some(-self.forms.least(&-form)?))
            .chain(self.coordinates.iter().map(atom).filter(|edge| !remembers(edge)));
        let mut parallel = BTreeMap::<Poly, BTreeSet<i128>>::new();
        for edge in edges {
            let normal = self.normal(&edge);
            let offset = at(&edge, &self.coordinates, &vec![Poly::default(); normal.len()]);
            if normal.iter().map(|slope| slope.abs()).max() == Some(1)
                && self.forms.is_fixed(&offset)
                && !self.monotone.contains(&normal)
            {
                parallel
                    .entry(edge.clone() - edge.constant())
                    .or_default()
                    .extend((-1..=2).map(|by| edge.constant() + by));
            }
        }
        let lists =
            parallel.into_iter().map(|(form, offsets)| offsets.into_iter().map(|by| form.clone() + by).collect());
        let mut lists: Vec<Vec<Poly>> = lists.collect();
        lists.sort_by_key(|list| !self.is_customary(&list[0]));
        lists
    }

    /// Whether `face` is a constant lower bound or a variable upper one, as most are.
    fn is_customary(&self, face: &Poly) -> bool {
        let normal = self.normal(face);
        let has_symbol = face.atoms().len() > normal.iter().filter(|slope| **slope != 0).count();
        normal.iter().sum::<i128>() == if has_symbol { -1 } else { 1 }
    }

    fn faces_from_conditions(&mut self) {
        let (mut lists, mut taken) = (self.candidates(), BTreeSet::new());
        // A face that is found may be what shows that no call crosses another.
        for _ in 0..2 {
            for list in &mut lists {
                let Some(normal) = list.first().map(|face| self.normal(face)) else { continue };
                let stop = list.iter().find(|face| self.stops(face));
                let opposite: Normal = normal.iter().map(|slope| -slope).collect();
                let is_single = normal.iter().filter(|slope| **slope != 0).count() == 1;
                let plausible =
                    stop.is_some() || !taken.contains(&normal) && (is_single || self.monotone.contains(&opposite));
                if let Some(face) = list.iter().find(|face| plausible && self.holds_calls(face)).or(stop) {
                    self.domain.faces.push(face.clone());
                    taken.insert(normal);
                    list.clear();
                }
            }
        }
        for (_, form) in self.survey.log.comparisons.iter().filter(|(op, _)| matches!(op, BinOp::Eq | BinOp::Ne)) {
            let is_open = |face: &Poly| !taken.contains(&self.normal(face)) && self.is_customary(face);
            let near = |face: &Poly| lists.iter().any(|list| list.contains(face));
            let loosest = |face: &Poly| {
                !self
                    .survey
                    .log
                    .comparisons
                    .iter()
                    .flat_map(|(_, other)| [other.clone(), -other.clone()])
                    .any(|other| (other - face).as_constant() > Some(0))
            };
            let faces =
                [form.clone(), -form.clone()].into_iter().filter(|face| is_open(face) && near(face) && loosest(face));
            // Steps that pass over `n == 0` only from where the original never is.
            let steps_evenly = self.coordinates.len() == 1;
            self.domain.faces.extend(faces.filter(|_| steps_evenly).collect::<Vec<_>>());
        }
    }

    /// Whether no call is made beyond `face`.
    fn stops(&self, face: &Poly) -> bool {
        self.survey.calls.iter().all(|call| call.facts.proves_non_negative(face))
    }

    /// Whether calls are made inside `face`, and none leaves it.
    fn holds_calls(&self, face: &Poly) -> bool {
        let inside = |call: &Call| with_all(&call.hopes(self.forms, 0), self.domain.faces.iter().chain([face]));
        let (leaping, walking): (Vec<&Call>, Vec<_>) =
            self.survey.calls.iter().partition(|call| self.leaps(call, face));
        let moves = |call: &&Call| at(face, &self.coordinates, &call.args) != *face;
        (leaping.is_empty() || walking.iter().any(moves))
            && walking.iter().all(|call| inside(call).proves_non_negative(&at(face, &self.coordinates, &call.args)))
            && walking.iter().any(|call| moves(call) && !inside(call).is_contradiction())
    }

    /// A bound on all that calls pass for a coordinate, where each passes it on or sets it anew.
    fn passed_face(&mut self, axis: usize, sign: i128) -> Option<Poly> {
        let coordinate = &self.coordinates[axis];
        let mut values = BTreeSet::from([self.origin[axis].clone() * -sign]);
        for call in &self.survey.calls {
            let is_inward = call.hopes(self.forms, 0).proves_non_negative(&(call.step(self.forms, axis) * sign));
            if !is_inward {
                values.insert(-self.least(&(call.args[axis].clone() * sign))?);
            }
        }
        let extreme = self.forms.symbol(&format!("{}_extreme", coordinate.name()));
        self.domain.extremes.push((extreme.clone(), values.into_iter().collect()));
        Some(atom(coordinate) * sign + atom(&extreme))
    }

    /// The least value of `form` in the domain so far, taking a remainder not to be negative.
    fn least(&self, form: &Poly) -> Option<Poly> {
        let form = self.forms.least(form)?;
        let mut least = Poly::from(form.constant());
        for part in form.atoms() {
            let (var, meaning) = (part.as_var()?, self.forms.meaning(part));
            let slope = slope(&form, var);
            let value = match meaning.kind() {
                _ if self.forms.depends_only_on(part, &[]) => atom(var),
                _ if self.forms.is_index(part) => {
                    outer_bounds(&self.domain.faces, var, slope.signum(), &self.coordinates).pop()?
                }
                ExprKind::Deref(_) if part.ty().as_int()?.bits == 8 => {
                    let byte = part.ty().as_int()?;
                    Poly::from(if slope > 0 { byte.lowest() } else { byte.highest() })
                }
                ExprKind::Binary(BinOp::Rem, ..) if slope > 0 => Poly::default(),
                ExprKind::Binary(BinOp::Rem, _, by) => {
                    Some(self.forms.guess(by) - 1).filter(|most| self.forms.is_fixed(most))?
                }
                _ => return None,
            };
            least = least + value * slope;
        }
        Some(least)
    }

    /// The value at which a set of bits is full or empty, if a condition names it.
    fn face_at_equation(&mut self, axis: usize, sign: i128) -> Option<Poly> {
        let (forms, coordinate) = (self.forms, &self.coordinates[axis]);
        let is_bit = |atom: &Expr| matches!(forms.meaning(atom).kind(), ExprKind::Binary(BinOp::Shl, ..));
        let flips =
            |call: &Call| call.drift(forms, axis).is_some() || call.step(forms, axis).atoms().into_iter().any(is_bit);
        let is_set =
            self.survey.calls.iter().any(flips) && self.monotone.contains(&self.normal(&(atom(coordinate) * -sign)));
        let equations = self.survey.log.comparisons.iter().filter(|(op, _)| matches!(op, BinOp::Eq | BinOp::Ne));
        let faces = equations.map(|(_, form)| form.clone() * (slope(form, coordinate) * sign));
        let mut faces = faces.filter(|face| {
            slope(face, coordinate) == sign && forms.is_fixed(&(face.clone() - atom(coordinate) * sign))
        });
        faces.next().or((sign > 0).then(|| atom(coordinate))).filter(|_| is_set)
    }

    /// As far as scouts get along an axis that calls walk by constant steps, as they do a string, or by
    /// steps that another index looks up.
    fn scouted_face(&mut self, axis: usize, sign: i128) -> Option<Poly> {
        let coordinate = &self.coordinates[axis];
        let others: Vec<_> = self.coordinates.iter().filter(|other| *other != coordinate).cloned().collect();
        let walks = |call: &Call| {
            let step = call.step(self.forms, axis);
            let is_looked_up = |atom: &Expr| self.forms.depends_only_on(atom, &others);
            step.as_constant().map_or_else(|| step.atoms().into_iter().all(is_looked_up), |step| step * sign <= 0)
        };
        self.survey.calls.iter().all(walks).then(|| {
            self.domain.guessed.insert((axis, sign));
            let (range, travelled) = (self.forms.range(&coordinate.expr()), atom(coordinate) - &self.origin[axis]);
            if sign > 0 { travelled - atom(&range.low) } else { atom(&range.high) - travelled }
        })
    }
}
