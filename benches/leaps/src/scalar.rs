//! The two measles models as pomp runs them: compiled code, one particle at a time, over a library's samplers.

use rand::{RngExt, SeedableRng};
use rand_distr::{Binomial, Gamma, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

/// S, E, I, and the recoveries since the last report.
type State = [f64; 4];

/// The log-likelihood, from the parameters, the reports, the inputs of each day, and the number of particles.
pub(crate) type Peer = fn(&[f64], &[f64], &[Vec<f64>], usize) -> f64;

const YEAR: f64 = 365.25;

fn binomial(rng: &mut Rng, n: f64, p: f64) -> f64 {
    rng.sample(Binomial::new(n as u64, p).expect("p is a probability")) as f64
}

fn poisson(rng: &mut Rng, mean: f64) -> f64 {
    rng.sample(Poisson::new(mean).expect("the mean is positive"))
}

/// How many of `n` leave by the first of two hazards, and how many by either.
fn exits(rng: &mut Rng, n: f64, first: f64, second: f64) -> (f64, f64) {
    let all = binomial(rng, n, -(-first - second).exp_m1());
    (binomial(rng, all, first / (first + second)), all)
}

/// The log-likelihood from a bootstrap filter with systematic resampling. `advance` takes a state to a row.
fn filter(
    (start, particles): (State, usize),
    cases: &[f64],
    advance: impl Fn(&mut State, usize, &mut Rng),
    likelihood: impl Fn(f64, f64) -> f64,
) -> f64 {
    let (mut rng, mut states, mut total) = (Rng::seed_from_u64(1), vec![start; particles], 0.0);
    for (row, &reported) in cases.iter().enumerate() {
        let (mut cumulative, mut sum) = (Vec::with_capacity(particles), 0.0);
        for state in &mut states {
            advance(state, row, &mut rng);
            sum += likelihood(reported, std::mem::take(&mut state[3])) + 1e-300;
            cumulative.push(sum);
        }
        total += (sum / particles as f64).ln();
        let (offset, mut parent) = (rng.random::<f64>(), 0);
        let child = |k: usize| {
            while parent + 1 < particles && cumulative[parent] < (k as f64 + offset) * sum / particles as f64 {
                parent += 1;
            }
            states[parent]
        };
        states = (0..particles).map(child).collect();
    }
    total
}

/// Weekly reports from week 1 on, in steps of a day.
pub(crate) fn consett(parameters: &[f64], cases: &[f64], _: &[Vec<f64>], particles: usize) -> f64 {
    let &[beta, gamma, rho, k, eta, n] = parameters else { panic!("the model has six parameters") };
    let advance = |[s, _, i, recovered]: &mut State, _, rng: &mut Rng| {
        for _ in 0..7 {
            let infected = binomial(rng, *s, -(-beta * *i / n / 7.0).exp_m1());
            let recoveries = binomial(rng, *i, -(-gamma / 7.0).exp_m1());
            (*s, *i, *recovered) = (*s - infected, *i + infected - recoveries, *recovered + recoveries);
        }
    };
    let likelihood = |y: f64, recovered: f64| {
        let (mean, ways) = (rho * recovered, libm::lgamma(y + k) - libm::lgamma(k) - libm::lgamma(y + 1.0));
        if mean == 0.0 {
            f64::from(y == 0.0)
        } else {
            (ways + k * (k / (k + mean)).ln() + y * (mean / (k + mean)).ln()).exp()
        }
    };
    filter(([(eta * n).round(), 0.0, 1.0, 0.0], particles), cases, advance, likelihood)
}

/// Weekly reports from day 5 on, in steps of a day.
pub(crate) fn london(parameters: &[f64], cases: &[f64], inputs: &[Vec<f64>], particles: usize) -> f64 {
    let &[r0, amplitude, alpha, iota, sigma, gamma, mu, cohort, sigma_se, rho, psi, s0, e0, i0, r_0] = parameters
    else {
        panic!("the model has fifteen parameters")
    };
    let shape = 1.0 / (sigma_se * sigma_se * YEAR);
    let (noise, recovery) =
        (Gamma::new(shape, 1.0 / shape).expect("sigma is positive"), 1.0 - (-(gamma + mu) / YEAR).exp());
    let advance = |[s, e, i, recovered]: &mut State, row: usize, rng: &mut Rng| {
        for (step, inputs) in inputs.iter().enumerate().skip(7 * row).take(7) {
            let (t, pop, births) = (step as f64 - 2.0, inputs[0], inputs[1]);
            let day = t - YEAR * (t / YEAR).floor();
            let term =
                [7.0..=100.0, 115.0..=199.0, 252.0..=300.0, 308.0..=356.0].iter().any(|term| term.contains(&day));
            let beta = r0 * recovery * if term { 1.0 + amplitude * 0.2411 / 0.7589 } else { 1.0 - amplitude };
            let force = beta * (*i + iota).powf(alpha) / pop * rng.sample(noise);
            let entry = if day > 251.0 && day <= 252.0 { cohort * births } else { 0.0 };
            let born = poisson(rng, (1.0 - cohort) * births / YEAR + entry);
            let (infected, left_s) = exits(rng, *s, force, mu / YEAR);
            let (fell_ill, left_e) = exits(rng, *e, sigma / YEAR, mu / YEAR);
            let (recoveries, left_i) = exits(rng, *i, gamma / YEAR, mu / YEAR);
            (*s, *e, *i) = (*s + born - left_s, *e + infected - left_e, *i + fell_ill - left_i);
            *recovered += recoveries;
        }
    };
    let likelihood = |y: f64, recovered: f64| {
        let mean = rho * recovered;
        let under = |edge: f64| 0.5 * libm::erfc((mean - edge) / (2.0 * mean * (1.0 - rho + psi * psi * mean)).sqrt());
        under(y + 0.5) - if y > 0.0 { under(y - 0.5) } else { 0.0 }
    };
    let [s, e, i] = [s0, e0, i0].map(|share| (inputs[0][0] * share / (s0 + e0 + i0 + r_0)).round());
    filter(([s, e, i, 0.0], particles), cases, advance, likelihood)
}
