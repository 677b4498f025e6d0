//! The inputs that stand for time in a lowered model.

mod switch;

pub(crate) use self::switch::{Switch, Values};
use crate::{Error, ErrorKind, Expr, Result, Symbol};

/// The most jumps in time, changes of periodic inputs and interventions that one record may have.
pub const MAX_CUTS: usize = 2_000_000;

/// A share of a stretch that is no simple fraction, so that it does not fall on a jump or in step with a period.
pub(crate) const INSIDE: f64 = 0.381_966_011_250_105;

/// Times that differ by no more than this are the same, as far as jumps and interventions go.
pub(crate) fn time_slack(time: f64, start: f64) -> f64 {
    1e-13 * (time.abs() + start.abs()) + 1e-15
}

pub(crate) fn too_many_cuts() -> Error {
    Error::new(ErrorKind::Limit, format!("the rates jump, or interventions act, more than {MAX_CUTS} times"))
        .with_help("check each `period`, `every`, mod(…) and floor(…) against the unit of time")
}

/// How time enters a lowered model. Its inputs end with the time, the two ends that the time of a step keeps between,
/// and the switches.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    input: Option<usize>,
    switches: Vec<Switch>,
    /// The largest parts of the rates and integrands that are smooth in time and use no species.
    pub(crate) smooth_parts: Vec<Expr>,
}

impl Clock {
    pub(crate) fn new(input: usize, switches: Vec<Switch>, smooth_parts: Vec<Expr>) -> Self {
        Self { input: Some(input), switches, smooth_parts }
    }

    /// The input that holds the time, if anything uses it.
    pub fn input(&self) -> Option<usize> {
        self.input
    }

    /// Whether a propensity, a burst or an integrand changes with time inside a step.
    pub fn is_smooth(&self) -> bool {
        !self.smooth_parts.is_empty()
    }

    pub(crate) fn switches(&self) -> impl Iterator<Item = &Expr> {
        self.switches.iter().map(Switch::value)
    }

    /// Makes `inputs` those of exactly `time`. The declared inputs must be right for that time already.
    pub fn set_time(&self, parameters: &[f64], time: f64, inputs: &mut [f64]) {
        let Some(k) = self.input else { return };
        inputs[k..k + 3].fill(time);
        for (m, switch) in self.switches.iter().enumerate() {
            inputs[k + 3 + m] = switch.value().evaluate(&[], parameters, inputs);
        }
        self.hide_inner_switches(inputs);
    }

    /// Makes `inputs` those that hold just after `time`, with the time itself at `time`.
    pub(crate) fn set_after(&self, parameters: &[f64], time: f64, slack: f64, inputs: &mut [f64]) -> Result<()> {
        let Some(k) = self.input else { return Ok(()) };
        self.piece(parameters, time + slack, time + 1e6 * slack, slack, inputs)?;
        self.hide_inner_switches(inputs);
        inputs[k..k + 3].fill(time);
        Ok(())
    }

    /// Makes `inputs` those of a step from `from` to `to`, inside which no switch changes.
    pub(crate) fn set_during(&self, parameters: &[f64], [from, to]: [f64; 2], slack: f64, inputs: &mut [f64]) {
        let Some(k) = self.input else { return };
        self.set_time(parameters, from + INSIDE * (to - from), inputs);
        let margin = (2.0 * slack).min(0.5 * (to - from));
        let times = if self.is_smooth() { [from, from + margin, to - margin] } else { [0.0; 3] };
        inputs[k..k + 3].copy_from_slice(&times);
    }

    /// Steps with the same inputs share their work, so what nothing reads must not tell them apart.
    pub(crate) fn hide_time(&self, inputs: &mut [f64]) {
        if let Some(k) = self.input.filter(|_| !self.is_smooth()) {
            inputs[k..k + 3].fill(0.0);
        }
    }

    fn hide_inner_switches(&self, inputs: &mut [f64]) {
        let first = inputs.len() - self.switches.len();
        self.switches
            .iter()
            .zip(&mut inputs[first..])
            .filter(|(switch, _)| !switch.cuts)
            .for_each(|(_, value)| *value = 0.0);
    }

    /// The first time after `time` at which a rate jumps or has a kink, if that is before `until`.
    pub(crate) fn next_cut(
        &self,
        parameters: &[f64],
        [time, until]: [f64; 2],
        start: f64,
        inputs: &mut [f64],
    ) -> Result<Option<f64>> {
        if self.switches.is_empty() {
            return Ok(None);
        }
        let (first, mut from, mut before) = (inputs.len() - self.switches.len(), time, Vec::new());
        for _ in 0..MAX_CUTS {
            let slack = time_slack(from, start);
            let (end, _) = self.piece(parameters, from + slack, until, slack, inputs)?;
            self.hide_inner_switches(inputs);
            if before.iter().zip(&inputs[first..]).any(|(a, b): (&f64, _)| a.total_cmp(b).is_ne() && a != b) {
                return Ok(Some(from));
            }
            if end >= until - time_slack(until, start) {
                return Ok(None);
            }
            (from, before) = (end, inputs[first..].to_vec());
        }
        Err(too_many_cuts())
    }

    /// Sets the switches to their values from `from` on, and gives the time until which they all hold, with the switch
    /// that changes then.
    fn piece(
        &self,
        parameters: &[f64],
        from: f64,
        until: f64,
        slack: f64,
        inputs: &mut [f64],
    ) -> Result<(f64, Option<usize>)> {
        let (Some(k), mut end) = (self.input, (until, None)) else { return Ok((until, None)) };
        for (m, switch) in self.switches.iter().enumerate() {
            let values = Values { parameters, inputs };
            end = switch.next_jump(values, from, end.0, slack)?.map_or(end, |jump| (jump, Some(m)));
            inputs[k + 3 + m] = values.of(switch.value(), Symbol::Input(k), from + INSIDE * (end.0 - from));
        }
        Ok(end)
    }

    /// The derivative by a parameter of the time of a jump that ends a step with the inputs `held`, or 0.
    pub(crate) fn jump_slope(&self, parameters: &[f64], held: &[f64], [start, time]: [f64; 2], by: usize) -> f64 {
        let (mut inputs, slack) = (held.to_vec(), time_slack(time, start));
        match self.piece(parameters, time - 4.0 * slack, time + 4.0 * slack, slack, &mut inputs) {
            Ok((_, Some(m))) => self.switches[m].time_slope(Values { parameters, inputs: &inputs }, time, by),
            _ => 0.0,
        }
    }
}
