//! Outputs, switching times and dose times in a fit.

use crnfilter::fit::{Estimator, Fit, FitRun, Free};
use crnfilter::report::Provenance;
use crnfilter::{Method, Model, Options, Record};

fn model(rate: &str, rest: &str) -> Model {
    let text = format!(
        "[species]\nX = 0\n[parameters]\nk = 5\nwhen = 1\n[reactions]\nmake = {{ equation = '-> X', rate = '{rate}' }}\n\
         [observations]\ny = {{ kind = 'snapshot', signal = 'X', noise = 'none' }}\n{rest}"
    );
    Model::from_toml(&text).unwrap()
}

/// Counts that grow by these steps, one for each unit of time.
fn record(model: &Model, steps: &[f64]) -> [Record; 1] {
    let times: Vec<f64> = (1..=steps.len()).map(|time| time as f64).collect();
    let counts: Vec<f64> = (1..=steps.len()).map(|rows| steps[..rows].iter().sum()).collect();
    [Record::from_columns(model, "1", &times, &[("y", &counts)]).unwrap()]
}

#[test]
fn outputs_follow_the_parameters_in_every_result() {
    let model = model("k", "[priors]\nk = 'gamma(2, 1)'\n[outputs]\nwait = 'when / k'\ndouble = '2 * X'");
    let (records, parameters) = (record(&model, &[4.0, 7.0, 5.0, 4.0]), model.parameters());
    // The posterior is gamma(22, 5), and the maximum likelihood 20 / 4.
    let expected = [(Estimator::Posterior, 5.0 / 21.0, 5.0 / 21.0), (Estimator::Mle, 0.2, 0.2)];
    for (estimator, value, scale) in expected {
        let fit = Fit::new(Free::with_priors(&model, &parameters).unwrap()).estimator(estimator);
        let run = FitRun::new(&model, &parameters, &records, &Options::new().method(Method::Ffsp), fit).unwrap();
        let summary = run.run().unwrap();
        let [wait] = &summary.fitted.outputs[..] else { panic!("{:?}", summary.fitted.outputs) };
        assert!((wait.estimate / value - 1.0).abs() < 0.03, "{wait:?}");
        assert!((wait.sd.unwrap() * 20_f64.sqrt() / scale - 1.0).abs() < 0.12, "{wait:?}");
        let (mut table, mut draws) = (Vec::new(), Vec::new());
        summary.write_estimates(&mut table).and(summary.write_draws(&mut draws)).unwrap();
        assert!(String::from_utf8(table).unwrap().lines().nth(2).unwrap().starts_with("wait,0."));
        assert!(draws.starts_with(b".chain,.iteration,.draw,k,wait,lp__"));
        assert!(run.page(&summary, &Provenance::default()).unwrap().html().contains(">wait<"));
        assert_eq!(summary.model(&model).unwrap().parameters().len(), 2);
    }
}

#[test]
fn a_switching_time_has_its_closed_form() {
    // The rate falls to a fifth. Six steps of 20, one of 12 and five of 4 put that half way through the seventh.
    let model = model("k * if(t < when, 1, 0.2)", "");
    let records = record(&model, &[&[20.0; 6][..], &[12.0], &[4.0; 5]].concat());
    let fit = Fit::new([Free::new("k", 5.0), Free::new("when", 1.0)]).estimator(Estimator::Mle);
    let run = FitRun::new(&model, &model.parameters(), &records, &Options::new().method(Method::Ffsp), fit).unwrap();
    let fitted = run.run().unwrap().fitted;
    let [rate, time] = &fitted.parameters[..] else { unreachable!() };
    assert!((rate.estimate - 20.0).abs() < 0.05 && (time.estimate - 6.5).abs() < 0.01, "{fitted:?}");
    assert!(time.lower > Some(6.0) && time.lower < Some(6.3) && time.upper > Some(6.8), "{time:?}");
}

#[test]
fn a_dose_time_lies_between_the_rows_that_bracket_it() {
    let dose = "[interventions]\ndose = { at = 'when', draw = { n = 'poisson(30)' }, set = { X = 'X + n' } }\n\
                [priors]\nk = 'gamma(2, 1)'\nwhen = 'uniform(0, 8)'";
    let model = model("k", dose);
    let records = record(&model, &[2.0, 3.0, 1.0, 2.0, 3.0, 33.0, 2.0, 1.0]);
    let fit = Fit::new(Free::with_priors(&model, &model.parameters()).unwrap());
    let run = FitRun::new(&model, &model.parameters(), &records, &Options::new().method(Method::Ffsp), fit).unwrap();
    let time = run.run().unwrap().fitted.parameters.remove(1);
    assert!((time.estimate - 5.5).abs() < 0.05 && (time.sd.unwrap() * 12_f64.sqrt() - 1.0).abs() < 0.1, "{time:?}");
}
