//! The moments at a measurement (Huang et al. 2016, S.6, S.7 and S.9).

mod noise;
mod polynomial;
mod projection;

pub(crate) use polynomial::PolynomialUpdate;
