//! Which column of a trajectory holds what.

use std::ops::Range;

use crn_model::{Expr, Model, ObservationKind};

/// The columns of a trajectory: the species in the model's order, then whatever else it carries.
#[derive(Clone, Debug)]
pub struct Layout {
    /// The number of species.
    pub species: usize,
    /// The number of columns.
    pub columns: usize,
    /// For each observation, the column of its running sum, if it is a window or a count.
    pub sums: Vec<Option<usize>>,
    /// For each observation, the columns of the earlier periods of its `lags`, which follow that of its sum.
    pub earlier: Vec<Range<usize>>,
    /// Each parameter that differs between trajectories, with its column.
    pub carried: Vec<(usize, usize)>,
    /// The columns that count each declared reaction from the start, if there are such.
    pub firings: Range<usize>,
    /// The column of the logarithm of the weight.
    pub log_weight: Option<usize>,
    /// Each integrand with its column, those of windows included.
    pub(crate) integrands: Vec<(Expr, usize)>,
    /// For each reaction, the columns that count it.
    pub(crate) counters: Vec<Vec<usize>>,
}

impl Layout {
    /// The species alone.
    pub fn new(model: &Model) -> Self {
        Self {
            species: model.species().len(),
            columns: model.species().len(),
            sums: vec![None; model.observations().len()],
            earlier: vec![0..0; model.observations().len()],
            carried: Vec::new(),
            firings: 0..0,
            log_weight: None,
            integrands: Vec::new(),
            counters: vec![Vec::new(); model.reactions().len()],
        }
    }

    /// What reaction `j` adds to the columns, its bursts aside.
    pub(crate) fn change(&self, model: &Model, j: usize) -> Vec<(usize, f64)> {
        let species = model.reactions()[j].change().iter().map(|&(i, delta)| (i, delta as f64));
        species.chain(self.counters[j].iter().map(|&column| (column, 1.0))).collect()
    }

    fn add_column(&mut self) -> usize {
        self.columns += 1;
        self.columns - 1
    }

    /// Adds the sums of the model's windows and counts.
    pub fn with_sums(mut self, model: &Model) -> Self {
        for (k, observation) in model.observations().iter().enumerate().filter(|(_, o)| o.kind().accumulates()) {
            let column = self.add_column();
            self.sums[k] = Some(column);
            self.columns += observation.earlier_periods();
            self.earlier[k] = column + 1..self.columns;
            match observation.signal() {
                Some(signal) if observation.kind() == ObservationKind::Window => {
                    self.integrands.push((signal.clone(), column));
                }
                _ => {
                    let counted =
                        self.counters.iter_mut().enumerate().filter(|(j, _)| observation.reactions().contains(j));
                    counted.for_each(|(_, columns)| columns.push(column));
                }
            }
        }
        self
    }

    /// Adds a count of each declared reaction.
    pub fn with_firings(mut self, model: &Model) -> Self {
        let first = self.columns;
        for copies in model.copies_of_reactions() {
            let column = self.add_column();
            copies.into_iter().for_each(|j| self.counters[j].push(column));
        }
        Self { firings: first..self.columns, ..self }
    }

    pub(crate) fn with_integrals(mut self, integrands: &[Expr]) -> Self {
        for integrand in integrands {
            let column = self.add_column();
            self.integrands.push((integrand.clone(), column));
        }
        self
    }

    /// Adds some parameters.
    pub fn with_parameters(mut self, parameters: &[usize]) -> Self {
        for &parameter in parameters {
            let column = self.add_column();
            self.carried.push((parameter, column));
        }
        self
    }

    /// Adds the logarithm of a weight.
    pub fn with_weights(mut self) -> Self {
        self.log_weight = Some(self.add_column());
        self
    }
}
