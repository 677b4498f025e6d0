//! Dense and Krylov steps. Each is taken whole on a fixed set, and taken again on a larger one if it lost too much.

use std::sync::Arc;

use crn_model::Result;

use super::flow::{FRINGE, LEAST_KEPT, Trial};
use super::resolvent::Resolvent;
use super::{Adaptation, Dense, Distribution, Generator, Propagator, Scheme, growth, krylov};

impl Propagator {
    pub(super) fn dense_step(
        &mut self,
        dist: &mut Distribution,
        adaptation: &mut Adaptation,
        generator: Arc<Generator>,
        duration: f64,
        floor: f64,
    ) -> Result<Trial> {
        let dense = self.dense(dist, generator.setting.conditions(), duration, floor)?;
        self.meter.spend(Dense::cost(&generator, duration, floor).1)?;
        let (mut escaped, mut lost) = (0.0, 0.0);
        for (series, values) in self.series.iter_mut().zip([&dist.mass, &dist.fringe]).rev() {
            series.sum.load(values);
            if !values.is_empty() {
                (escaped, lost) = dense.apply(false, series.sum.values_mut());
            }
        }
        let result = self.series[0].sum.values();
        let kept: f64 = result.iter().sum();
        let exposed = generator.outflux(self.level, result).nearest > FRINGE * floor * kept;
        let leaking = exposed || escaped > floor * kept * dist.space.tiles() as f64;
        // When observable reactions take nearly all the mass, a shorter step tells more than a larger set.
        if leaking && kept + escaped >= LEAST_KEPT {
            let occupancy: Vec<f64> =
                result.iter().zip(&dist.mass).map(|(end, start)| end / kept.max(LEAST_KEPT) + start).collect();
            return self.spill(dist, adaptation, &generator, &occupancy, duration, floor);
        }
        adaptation.count_terms(16);
        Ok(Trial::Done { duration, kept, lost, scheme: Scheme::Dense { floor }, generator })
    }

    pub(super) fn krylov_step(
        &mut self,
        dist: &mut Distribution,
        adaptation: &mut Adaptation,
        generator: Arc<Generator>,
        duration: f64,
        floor: f64,
    ) -> Result<Trial> {
        let resolvent = self.resolvent(&generator, duration / krylov::SHIFTS as f64)?;
        let solving = Resolvent::cost(&generator).1 + 40.0 * generator.slots() as f64;
        // Implicit Euler steps stay positive and have heavier tails than the truth, so they show where the set is too
        // small.
        let (mut euler, mut occupancy) = (dist.mass.clone(), vec![0.0; dist.mass.len()]);
        for _ in 0..krylov::SHIFTS {
            self.meter.monitor.advance(0)?;
            resolvent.apply(false, &mut euler);
            let share = 1.0 / (krylov::SHIFTS as f64 * euler.iter().sum::<f64>().max(LEAST_KEPT));
            occupancy.iter_mut().zip(&euler).for_each(|(sum, value)| *sum += share * value);
        }
        self.meter.spend(krylov::SHIFTS as f64 * solving)?;
        let border = generator.outflux(self.level, &occupancy);
        if border.greatest * duration > floor || border.nearest > FRINGE * floor {
            return self.spill(dist, adaptation, &generator, &occupancy, duration, floor);
        }
        let tolerance = (floor * dist.space.tiles() as f64).clamp(1e-13, 1e-9);
        let mass = krylov::exponential(&resolvent, false, &dist.mass, tolerance, &self.meter.monitor)?;
        self.meter.spend(mass.dimension as f64 * solving)?;
        if !mass.converged {
            adaptation.krylov_span = Some(duration / 2.0);
            return Ok(Trial::Reconsider);
        }
        if mass.dimension <= krylov::MAX_DIMENSION / 2 {
            adaptation.krylov_span = adaptation.krylov_span.map(|span| 2.0 * span);
        }
        self.series[0].sum.load(&mass.values);
        self.series[1].sum.zeros(0);
        if !dist.fringe.is_empty() {
            // The step's own error joins the fringe, so that data which lean on a poorly resolved tail are noticed.
            let fringe = krylov::exponential(&resolvent, false, &dist.fringe, 1e-4, &self.meter.monitor)?;
            self.meter.spend(fringe.dimension as f64 * solving)?;
            let parts = fringe.values.iter().zip(&fringe.errors).zip(&mass.errors);
            self.series[1].sum.load(&parts.map(|((value, own), other)| value + own + other).collect::<Vec<f64>>());
        }
        adaptation.count_terms(1000);
        Ok(Trial::Done {
            duration,
            kept: mass.values.iter().sum(),
            lost: f64::INFINITY,
            scheme: Scheme::Krylov,
            generator,
        })
    }

    /// Grows the set after a whole step has lost too much, given about how much time each state was occupied.
    pub(super) fn spill(
        &mut self,
        dist: &mut Distribution,
        adaptation: &mut Adaptation,
        generator: &Generator,
        occupancy: &[f64],
        duration: f64,
        floor: f64,
    ) -> Result<Trial> {
        let alarm = |value: f64, flow: f64| (flow * duration).max(value / FRINGE) / floor;
        let border = generator.outflux(self.level, occupancy);
        // Mass may have crossed the set and left within the step, and then no border looks busy.
        let least = if alarm(border.nearest, border.greatest) > 0.01 { 0.01 } else { -1.0 };
        let occupancy = generator.over_nodes(occupancy);
        let spills = |node: usize, rate: f64, is_near: bool| {
            alarm(occupancy[node] * f64::from(is_near), occupancy[node] * rate) > least
        };
        let radius = adaptation.next_radius().max(generator.longest_extent() / 16);
        dist.move_to(growth::grown(generator, radius, spills, &self.network.limits, &self.meter)?);
        Ok(Trial::Reconsider)
    }
}
