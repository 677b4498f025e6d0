//! SBML's time and events, against values worked out by hand.

use crn_model::{Expr, Model, Symbol};

use crate::samples::{math, reaction, refused};
use crate::sbml::{initially, load, rule, species, start};

pub(crate) fn event(id: &str, trigger: &str, set: &[(&str, &str)]) -> String {
    let set =
        set.iter().map(|(id, value)| format!("<eventAssignment variable=\"{id}\">{}</eventAssignment>", math(value)));
    let (trigger, set) = (math(trigger), set.collect::<String>());
    format!(
        "<listOfEvents><event id=\"{id}\"><trigger>{trigger}</trigger>\
         <listOfEventAssignments>{set}</listOfEventAssignments></event></listOfEvents>\n"
    )
}

fn may_fire_at_start(event: String) -> String {
    event.replace("<trigger>", "<trigger initialValue=\"false\">")
}

/// Each intervention in brief, with its times as numbers.
#[track_caller]
fn interventions(more: &str) -> String {
    let model = load(more).unwrap().model;
    let number = |expr: &Expr| expr.evaluate(&[], &model.parameters(), &[]);
    let brief = |each: &crn_model::Intervention| {
        let trigger = each
            .test()
            .map_or_else(|| format!("at {}", number(&each.times()[0])), |test| format!("when {}", model.format(test)));
        let every = each.every().map_or(String::new(), |period| format!(" every {}", number(period)));
        let set = each
            .set()
            .iter()
            .map(|(species, value)| format!("{} = {}", model.species()[*species], model.format(value)));
        format!("{trigger}{every}: {}", set.collect::<Vec<_>>().join(", "))
    };
    model.interventions().iter().map(brief).collect::<Vec<_>>().join("; ")
}

/// The propensity of the first reaction at some times.
fn rates(model: &Model, state: &[f64], times: &[f64]) -> Vec<f64> {
    let at = |&time: &f64| {
        model.reactions()[0].propensity().evaluate_with(|symbol| match symbol {
            Symbol::Species(index) => state[index],
            Symbol::Parameter(index) => model.parameters()[index],
            _ => time,
        })
    };
    times.iter().map(at).collect()
}

#[test]
fn time_stands_in_laws_and_rules_under_a_free_name() {
    let law = reaction("x", "-> A", "(piecewise (piece (times time r) (lt time k)) (otherwise 1))");
    assert_eq!(rates(&load(&law).unwrap().model, &[], &[1.0, 2.0]), [3.0, 1.0]);
    let taken =
        r#"<listOfParameters><parameter id="t" value="10"/><parameter id="time" value="100"/></listOfParameters>"#;
    let law = reaction("x", "-> A", "(plus time t <ci>time</ci>)");
    assert_eq!(rates(&load(&(law + taken)).unwrap().model, &[], &[1.0]), [111.0]);
    let frozen = rule("r", "(plus time 7)") + &initially("A", "r");
    assert_eq!(start(&load(&frozen).unwrap().model), [7.0, 4.0]);
}

#[test]
fn a_trigger_on_time_gives_a_time() {
    for (trigger, expected) in [
        ("(geq time 25)", "at 25: A = 5"),
        ("(lt k time)", "at 2: A = 5"),
        ("(eq time 4)", "at 4: A = 5"),
        ("(geq (divide (minus time k) 60) r)", "at 182: A = 5"),
        ("(and (gt time 1) (geq time k) (lt time 9) (eq r 3))", "at 2: A = 5"),
        ("(gt time 0)", "at 0: A = 5"),
        ("(geq time 0)", ""),
        ("(and (geq time 5) (lt time 4))", ""),
        ("(geq (rem time 24) 12)", "at 12 every 24: A = 5"),
        ("(lt (minus time (times 24 (floor (divide time 24)))) 1)", "at 24 every 24: A = 5"),
        ("(eq (rem time 2) 0)", "at 2 every 2: A = 5"),
        ("(gt A 30)", "when A > 30: A = 5"),
    ] {
        assert_eq!(interventions(&event("e", trigger, &[("A", "5")])), expected, "{trigger}");
    }
    assert_eq!(interventions(&(rule("r", "time") + &event("e", "(geq r 3)", &[("A", "5")]))), "at 3: A = 5");
    let alarm = event("e", "(geq time k)", &[("k", "(plus k r)"), ("A", "0")]);
    assert_eq!(interventions(&alarm), "at 2 every 3: A = 0");
    assert_eq!(
        rates(&load(&(alarm + &reaction("x", "-> A", "k"))).unwrap().model, &[], &[1.0, 2.0, 6.0]),
        [2.0, 5.0, 8.0]
    );
}

#[test]
fn a_trigger_fires_at_the_start_only_if_it_says_so() {
    let with = |trigger| interventions(&may_fire_at_start(event("e", trigger, &[("A", "5")])));
    assert_eq!(with("(geq time 0)"), "at 0: A = 5");
    let later = load(&event("e", "(geq time k)", &[("A", "5")])).unwrap().model;
    let at_once = later.parameters().with("k", 0.0).unwrap();
    assert!(later.interventions()[0].times()[0].evaluate(&[], &at_once, &[]) > 1e100);
    assert_eq!(with("(gt A 30)"), "when A > 30: A = 5");
    assert_eq!(with("(gt A 8)"), "at 0: A = if(A > 8, 5, A); when A > 8: A = 5");
}

#[test]
fn a_time_that_is_set_later_fires_as_if_the_file_had_it() {
    let times = |event: String, k: f64| {
        let model = load(&event).unwrap().model;
        let (each, values) = (&model.interventions()[0], model.parameters().with("k", k).unwrap());
        let number = |expr: &Expr| Some(expr.evaluate(&[], &values, &[])).filter(|&time| time < 1e100);
        (number(&each.times()[0]), each.every().and_then(number))
    };
    let [once, daily] = ["(geq time k)", "(geq (rem time 24) k)"].map(|trigger| event("e", trigger, &[("A", "5")]));
    assert_eq!(times(may_fire_at_start(once.clone()), -1.0), (Some(0.0), None));
    assert_eq!(times(may_fire_at_start(once.clone()), 3.0), (Some(3.0), None));
    assert_eq!(times(once, -1.0), (None, None));
    assert_eq!(times(may_fire_at_start(daily.clone()), -1.0), (Some(0.0), None));
    assert_eq!(times(daily.clone(), 3.0), (Some(3.0), Some(24.0)));
    assert_eq!([-1.0, 30.0].map(|k| times(daily.clone(), k)), [(None, None); 2]);
}

#[test]
fn values_are_counts_from_before_the_moment() {
    let concentration = species(r#"id="C" initialConcentration="2""#) + &event("e", "(geq time 1)", &[("C", "3")]);
    assert_eq!(interventions(&concentration), "at 1: C = 3 * c");
    let swap = event("e", "(geq time 1)", &[("A", "B")]) + &event("f", "(geq time 1)", &[("B", "A")]);
    assert_eq!(interventions(&swap), "at 1: A = B, B = A");
    let [a, b, c] =
        [("e", "A", "7"), ("f", "B", "9"), ("g", "B", "A")].map(|(id, x, to)| event(id, "(geq time 2)", &[(x, to)]));
    assert_eq!(interventions(&(a.clone() + &b + &c)), "at 2: A = 7, B = A");
    let coincide = load(&(a + &event("f", "(geq time k)", &[("B", "A")]))).unwrap().warnings;
    assert!(coincide.iter().any(|text| text.contains("fire at one time")), "{coincide:?}");
    let in_turn = swap.replace("<event ", "<event useValuesFromTriggerTime=\"false\" ");
    assert_eq!(interventions(&in_turn), "at 1: A = B; at 1: B = A");
    let urgent = in_turn.replace("id=\"f\">", &format!("id=\"f\"><priority>{}</priority>", math("1")));
    assert_eq!(interventions(&urgent), "at 1: B = A; at 1: A = B");
    assert_eq!(interventions(&event("e", "(geq time 1)", &[("k", "7"), ("A", "k")])), "at 1: A = k");
}

#[test]
fn a_timed_parameter_is_a_function_of_time_in_any_order_of_its_events() {
    let make = reaction("x", "-> A", "k") + &initially("B", "k");
    let doubling =
        event("e", "(geq time 5)", &[("k", "(times 2 k)")]) + &event("f", "(geq time 1)", &[("k", "(plus k time)")]);
    let model = load(&(doubling + &make)).unwrap().model;
    assert_eq!((rates(&model, &[], &[0.0, 1.0, 5.0]), start(&model)), (vec![2.0, 3.0, 6.0], vec![10.0, 2.0]));
    let pulse = event("on", "(geq time r)", &[("k", "7")]) + &event("off", "(geq time 5)", &[("k", "0")]);
    let model = load(&(pulse + &make)).unwrap().model;
    assert_eq!(rates(&model, &[], &[2.0, 4.0, 6.0, 9.0]), [2.0, 7.0, 0.0, 0.0]);
    let mut late = model.parameters();
    late.set("r", 8.0).unwrap();
    assert_eq!(rates(&model.with_parameters(&late).unwrap(), &[], &[2.0, 4.0, 6.0, 9.0]), [2.0, 2.0, 0.0, 7.0]);
}

#[test]
fn a_species_carries_a_parameter_that_the_state_sets() {
    let decay = reaction("x", "A ->", "(times k A)");
    let relay = event("on", "(gt A 30)", &[("k", "0.5")]) + &event("off", "(lt A 5)", &[("k", "r")]) + &decay;
    assert_eq!(interventions(&relay), "when A > 30: k_state = 1; when A < 5: k_state = 2");
    let model = load(&relay).unwrap().model;
    assert_eq!([0.0, 1.0, 2.0].map(|state| rates(&model, &[10.0, 0.0, state], &[0.0])[0]), [20.0, 5.0, 30.0]);
    let counter = event("e", "(gt A 30)", &[("k", "(plus k 1)")]) + &decay;
    assert_eq!(interventions(&counter), "when A > 30: k_current = k_current + 1");
    assert_eq!(start(&load(&counter).unwrap().model), [10.0, 4.0, 2.0]);
}

#[test]
fn what_an_intervention_cannot_do_is_refused_by_name() {
    let with = |part: &str, formula| {
        event("e", "(geq time 1)", &[("A", "5")])
            .replace("</trigger>", &format!("</trigger><{part}>{}</{part}>", math(formula)))
    };
    refused(load(&with("delay", "2")), &["`e` has a delay", "line 7"]);
    refused(load(&with("priority", "A")), &["`e` has a priority that varies"]);
    refused(load(&event("e", "(gt A 30)", &[("k", "time")])), &["`k`", "not a count"]);
    refused(load(&event("e", "(gt A 30)", &[("z", "1")])), &["cannot set `z`"]);
    assert_eq!(interventions(&with("delay", "0")), "at 1: A = 5");
}
