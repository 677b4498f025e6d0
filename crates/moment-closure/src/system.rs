//! Everything that follows from a model and the options alone, derived once and shared by all runs.

use std::sync::Arc;

use crn_kalman::lna::{Design, Process};
use crn_model::{Error, ErrorKind, Model, Result};
use crn_numerics::ode::Tolerance;

use crate::Update;
use crate::algebra::{Basis, Slot};
use crate::closure::{Closed, Closer, Closure};
use crate::coordinates::Coordinates;
use crate::equations::{CentralEquations, Channel, Expansion, HIGHEST_DEGREE};

/// The highest order that can be carried. The update at order N reads moments of order 2N.
pub(crate) const HIGHEST_ORDER: usize = 8;
/// The most moments that can be carried at order 2, and at a higher order, where a stiff step is dense.
const MAX_MOMENTS: [f64; 2] = [50_000.0, 2_000.0];

/// The choices that [`Moments`](crate::Moments) offers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Options {
    pub(crate) closure: Closure,
    pub(crate) order: usize,
    pub(crate) update: Update,
    pub(crate) on_off_identity: bool,
    pub(crate) repair: bool,
    pub(crate) tolerance: f64,
}

#[derive(Debug)]
pub(crate) struct MomentSystem {
    pub(crate) model: Model,
    pub(crate) options: Options,
    pub(crate) tolerance: Tolerance,
    /// The measurements and checks that all Gaussian filters share.
    pub(crate) design: Arc<Design>,
    pub(crate) coordinates: Coordinates,
    pub(crate) basis: Basis,
    /// The expansion before it is bound to parameters. Each run takes a copy.
    pub(crate) expansion: Expansion,
    pub(crate) channels: Vec<Channel>,
    pub(crate) equations: CentralEquations,
    /// The means and covariance with every propensity cut off after its slope: the linear noise approximation.
    pub(crate) linear: CentralEquations,
    /// The carried moments above the second, as the closure gives them from the first two.
    pub(crate) refill: (Closed, Vec<Slot>),
    /// Whether every propensity is affine, so that the equations close by themselves.
    pub(crate) is_first_order: bool,
}

impl MomentSystem {
    pub(crate) fn new(model: &Model, options: Options) -> Result<Self> {
        let coordinates = Coordinates::new(model);
        check(model, &coordinates, options)?;
        let (basis, second) = (Basis::new(coordinates.len(), options.order), Basis::new(coordinates.len(), 2));
        let (expansion, channels) = Expansion::new(model, &coordinates, options.order);
        let switches = if options.on_off_identity { &coordinates.switches[..] } else { &[] };
        let equations = CentralEquations::new(&basis, options.closure, switches, &channels);

        let mut tangents = channels.clone();
        tangents.iter_mut().for_each(|channel| channel.derivatives.retain(|(gamma, _)| gamma.degree() <= 1));
        let linear = CentralEquations::new(&second, Closure::Normal, &[], &tangents);

        let mut closer = Closer::new(&second, options.closure, switches, 0);
        let slots = basis.monomials[basis.higher()..].iter().map(|monomial| closer.moment(monomial)).collect();
        let refill = (closer.finish(), slots);
        let is_first_order = expansion.truncated().is_empty()
            && channels.iter().flat_map(|channel| &channel.derivatives).all(|(gamma, _)| gamma.degree() <= 1);
        Ok(Self {
            model: model.clone(),
            options,
            tolerance: Design::tolerance(options.tolerance)?,
            design: Design::new(model, Process::of(model), Vec::new())?,
            coordinates,
            basis,
            expansion,
            channels,
            equations,
            linear,
            refill,
            is_first_order,
        })
    }

    /// How the equations were formed, for the output.
    pub(crate) fn notes(&self) -> Vec<String> {
        let Options { closure, order, .. } = self.options;
        let mut notes = Vec::new();
        if !self.is_first_order {
            notes.push(format!("the moment equations are closed at order {order} with the {closure} closure"));
        }
        let truncated = self.expansion.truncated();
        if !truncated.is_empty() {
            let names: Vec<&str> = truncated.iter().map(|&r| self.model.reactions()[r].name()).collect();
            notes.push(format!(
                "the propensity of `{}` is expanded about the mean to order {order}, since it is not a polynomial of \
                 degree {HIGHEST_DEGREE} or less",
                names.join("`, `")
            ));
        }
        notes
    }
}

fn check(model: &Model, coordinates: &Coordinates, options: Options) -> Result<()> {
    let order = options.order;
    if !(2..=HIGHEST_ORDER).contains(&order) {
        let message = format!("the order of the moments must be from 2 to {HIGHEST_ORDER}, not {order}");
        return Err(Error::new(ErrorKind::Usage, message));
    }
    let n = coordinates.len();
    if options.closure == Closure::Lognormal && n > 1 {
        let names: Vec<&str> = coordinates.kept.iter().take(4).map(|&s| model.species()[s].as_str()).collect();
        let message = format!(
            "the lognormal closure is defined for one independent species, and this model has {n} (`{}`{})",
            names.join("`, `"),
            if n > names.len() { ", …" } else { "" }
        );
        return Err(
            Error::new(ErrorKind::Unsupported, message).with_help("use the closure `normal` or `modified-normal`")
        );
    }
    let (count, limit) = (Basis::count(n, order), MAX_MOMENTS[usize::from(order > 2)]);
    if count > limit {
        let message =
            format!("{n} independent species have {count} moments to order {order}, and the limit is {limit}");
        let help = if order > 2 { "lower the order" } else { "use the method `lna`" };
        return Err(Error::new(ErrorKind::Limit, message).with_help(help));
    }
    Ok(())
}
