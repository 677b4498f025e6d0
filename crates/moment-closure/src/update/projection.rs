//! The moment update of Huang et al. (2016): eq 62 for one species, 104 to 106 for many, 144 for lognormal noise.
//!
//! Each posterior moment of degree η is taken to be a polynomial of degree η in the measurements. Those linear systems
//! are the normal equations of a least-squares fit, so the update is an orthogonal projection onto such polynomials.
//! The paper sets it up in raw moments, where the systems are singular to rounding for large counts. Here the same
//! projection is computed from the deviations d = x − E[x] and the innovations e = y − E[y].

use crn_linalg::{Definiteness, cholesky, forward_substitute};

use super::noise::{NoiseShape, Readings};
use crate::algebra::{Basis, Monomial, Polynomial, Slot, Term, binomial};
use crate::closure::{Closed, Closer, Closure};

/// A pivot below this share of its diagonal entry marks a power of the data that adds nothing to the lower ones.
const REDUNDANT: f64 = 1e-10;

/// One term of the binomial expansion of a carried moment.
#[derive(Clone, Debug)]
struct Piece {
    /// The position of the part in the basis, or `None` for 1.
    part: Option<usize>,
    rest: Monomial,
    ways: f64,
}

/// The update for one set of readings, compiled. Applying it allocates nothing.
#[derive(Clone, Debug)]
pub(crate) struct Projection {
    pub(super) readings: Readings,
    closed: Closed,
    /// The monomials e^k that posterior moments are fitted with.
    powers: Vec<Monomial>,
    /// E[e^k e^l], as a lower triangle.
    gram: Vec<Slot>,
    /// E[d^j e^k], one row for each carried moment j.
    cross: Vec<Slot>,
    pieces: Vec<Vec<Piece>>,
    values: Vec<f64>,
    factor: Vec<f64>,
    data: Vec<f64>,
    row: Vec<f64>,
    /// For each j and each degree q, the fit of d^j with polynomials of degree q, at the data.
    fits: Vec<f64>,
    about_prior: Vec<f64>,
}

impl Projection {
    pub(crate) fn new(basis: &Basis, closure: Closure, readings: &Readings) -> Self {
        let columns: Vec<usize> = (0..readings.len()).collect();
        let powers = Monomial::up_to(&columns, basis.order);
        let mut closer = Closer::new(basis, closure, &[], 0);
        let mut expect = |weight: &Monomial, polynomial: &Polynomial| {
            let terms: Vec<Term> =
                polynomial.terms().map(|(term, c)| Term(c, Slot::ONE, closer.moment(&term.times(weight)))).collect();
            closer.tape.sum(terms)
        };
        let given_state = |power: &Monomial| conditional_moment(readings, basis.variables, power);
        let (mut gram, mut cross) = (Vec::new(), Vec::new());
        for (k, power) in powers.iter().enumerate() {
            gram.extend(powers[..=k].iter().map(|other| expect(&Monomial::ONE, &given_state(&power.times(other)))));
        }
        let conditionals: Vec<Polynomial> = powers.iter().map(given_state).collect();
        for monomial in &basis.monomials {
            cross.extend(conditionals.iter().map(|conditional| expect(monomial, conditional)));
        }
        let expand = |monomial: &Monomial| {
            let splits = monomial.splits().into_iter();
            splits
                .map(|split| Piece { part: basis.position(&split.part), rest: split.rest, ways: split.ways })
                .collect()
        };
        let closed = closer.finish();
        Self {
            readings: readings.clone(),
            values: closed.tape.values(),
            closed,
            pieces: basis.monomials.iter().map(expand).collect(),
            factor: vec![0.0; powers.len().pow(2)],
            data: vec![0.0; powers.len()],
            row: vec![0.0; powers.len()],
            fits: vec![0.0; basis.len() * (basis.order + 1)],
            about_prior: vec![0.0; basis.len()],
            powers,
            gram,
            cross,
        }
    }

    /// Writes the posterior moment vector. Returns false if the closed moments are those of no distribution of the data.
    pub(crate) fn apply(&mut self, basis: &Basis, prior: &[f64], innovation: &[f64], posterior: &mut [f64]) -> bool {
        self.closed.evaluate(prior, &mut self.values);
        if !self.factorise() {
            return false;
        }
        self.fit(basis.order, innovation);
        self.gather(basis, prior);

        let n = basis.variables;
        let shift = &self.about_prior[..n];
        for (moment, pieces) in posterior.iter_mut().zip(&self.pieces).skip(n) {
            let term = |piece: &Piece| {
                let part = piece.part.map_or(1.0, |at| self.about_prior[at]);
                piece.ways * part * sign(piece.rest.degree()) * piece.rest.value_at(shift)
            };
            *moment = pieces.iter().map(term).sum();
        }
        for i in 0..n {
            posterior[i] = prior[i] + shift[i];
        }
        posterior.iter().all(|moment| moment.is_finite())
    }

    /// Cholesky's factorisation of the Gram matrix, in order of degree: its leading blocks serve the lower moments.
    fn factorise(&mut self) -> bool {
        let n = self.powers.len();
        let places = (0..n).flat_map(|k| k * n..=k * n + k);
        places.zip(&self.gram).for_each(|(at, slot)| self.factor[at] = slot.get(&self.values));
        cholesky(&mut self.factor, n, REDUNDANT) != Definiteness::Indefinite
    }

    /// Sums the series of each d^j in the orthonormal polynomials of the data, and keeps the sum at every degree.
    fn fit(&mut self, order: usize, innovation: &[f64]) {
        for (datum, power) in self.data.iter_mut().zip(&self.powers) {
            *datum = power.value_at(innovation);
        }
        forward_substitute(&self.factor, &mut self.data);
        for (cross, fits) in self.cross.chunks(self.powers.len()).zip(self.fits.chunks_mut(order + 1)) {
            for (entry, slot) in self.row.iter_mut().zip(cross) {
                *entry = slot.get(&self.values);
            }
            forward_substitute(&self.factor, &mut self.row);
            let mut sum = 0.0;
            for ((coefficient, datum), power) in self.row.iter().zip(&self.data).zip(&self.powers) {
                sum += coefficient * datum;
                fits[power.degree()] = sum;
            }
        }
    }

    /// The posterior moments about the prior mean μ.
    ///
    /// A raw moment x^η = (μ + d)^η is fitted at degree |η| as a whole, its lower powers of d included. Shifting the
    /// fitted raw moments back by μ leaves, for each part d^j, a forward difference of its fits over the degree.
    fn gather(&mut self, basis: &Basis, prior: &[f64]) {
        let stride = basis.order + 1;
        for (moment, pieces) in self.about_prior.iter_mut().zip(&self.pieces) {
            *moment = 0.0;
            for piece in pieces {
                let Some(at) = piece.part else { continue };
                let fits = &self.fits[at * stride + basis.monomials[at].degree()..];
                let steps = piece.rest.degree();
                let difference: f64 = (0..=steps).map(|i| sign(steps - i) * binomial(steps, i) * fits[i]).sum();
                *moment += piece.ways * piece.rest.value_at(prior) * difference;
            }
        }
    }
}

fn sign(power: usize) -> f64 {
    if power.is_multiple_of(2) { 1.0 } else { -1.0 }
}

/// E[e^power | x], as a polynomial in d. An innovation is its signal's deviation, plus w times 1 or the signal.
fn conditional_moment(readings: &Readings, variables: usize, power: &Monomial) -> Polynomial {
    let (mut deviations, mut gains) = (Vec::new(), Vec::new());
    for column in 0..readings.len() {
        let slopes = &readings.slopes[column * variables..][..variables];
        deviations.push(Polynomial::affine(0.0, slopes));
        gains.push(match readings.shape[column] {
            NoiseShape::Lognormal => Polynomial::affine(readings.levels[column], slopes),
            NoiseShape::Normal | NoiseShape::Laplace => Polynomial::constant(1.0),
        });
    }
    let mut sum = Polynomial::default();
    for split in power.splits() {
        let weight = split.ways * readings.noise_moment(&split.part);
        if weight != 0.0 {
            let signal = Polynomial::substitute(&split.rest, &deviations);
            sum.add(weight, &signal.times(&Polynomial::substitute(&split.part, &gains)));
        }
    }
    sum
}
