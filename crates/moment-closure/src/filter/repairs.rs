//! The count of what had to be repaired, and the warnings that report it.

use crn_model::{Diagnostics, Error, ErrorKind, Result};

use crate::system::Options;

/// What a closure can get wrong.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    /// The closed equations left the valid moments or blew up between two rows.
    Breakdown,
    /// The polynomial update gave moments that no distribution has.
    Update,
    /// A covariance had a negative eigenvalue.
    Covariance,
    /// Even the linear equations gave a negative mean.
    Mean,
    /// The covariances at the two ends of a step belong to no joint distribution.
    Smoother,
}

const FAULTS: [Fault; 5] = [Fault::Breakdown, Fault::Update, Fault::Covariance, Fault::Mean, Fault::Smoother];

#[derive(Clone, Debug)]
pub(crate) struct Repairs {
    options: Options,
    counts: [usize; FAULTS.len()],
}

impl Repairs {
    pub(crate) fn new(options: Options) -> Self {
        Self { options, counts: [0; FAULTS.len()] }
    }

    /// Counts a repair, or refuses it if repairs are off.
    pub(crate) fn record(&mut self, fault: Fault) -> Result<()> {
        self.counts[fault as usize] += 1;
        if self.options.repair {
            return Ok(());
        }
        let help = "allow repairs, or try another closure, order or update";
        Err(Error::new(ErrorKind::Numerical, self.describe(fault).0).with_help(help))
    }

    /// The fault and its remedy.
    fn describe(&self, fault: Fault) -> (String, &'static str) {
        let closure = self.options.closure;
        match fault {
            Fault::Breakdown => (
                format!("the {closure} closure blew up or gave a negative mean or variance between rows"),
                "those intervals were redone with the linear noise approximation",
            ),
            Fault::Update => (
                format!(
                    "the moment update under the {closure} closure gave a negative variance or other impossible moments"
                ),
                "those rows took the Kalman variance instead",
            ),
            Fault::Covariance => (
                format!("the {closure} closure gave a covariance that is not positive semidefinite"),
                "it was replaced by the nearest one that is",
            ),
            Fault::Mean => ("the moment equations gave a negative mean".into(), "it was set to 0"),
            Fault::Smoother => (
                format!("the {closure} closure gave a step less variance than it carried over from the step before"),
                "the smoother added what was lacking",
            ),
        }
    }

    pub(crate) fn report(&self, diagnostics: &mut Diagnostics) {
        *diagnostics.repairs.get_or_insert(0) += self.counts.iter().sum::<usize>();
        for (fault, count) in FAULTS.into_iter().zip(self.counts).filter(|&(_, count)| count > 0) {
            let (fault, remedy) = self.describe(fault);
            diagnostics.warnings.push(format!("{fault} (count: {count}); {remedy}"));
        }
    }
}
