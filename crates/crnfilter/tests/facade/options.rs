use crnfilter::{Closure, ErrorKind, Method, Options, Resampling, Trigger};

#[test]
fn options_survive_json_under_the_names_of_the_command() {
    let options = Options::new().method(Method::Moments).closure(Closure::ModifiedNormal).tolerance(1e-7);
    let options = options.resampling(Resampling::Branching).resample_when(Trigger::EffectiveSize(0.25));
    let json = serde_json::to_string(&options).unwrap();
    assert!(json.contains(r#""closure":"modified-normal""#), "{json}");
    assert_eq!(serde_json::from_str::<Options>(&json).unwrap(), options);
    assert_eq!(serde_json::from_str::<Options>("{}").unwrap(), Options::new());
    assert!(serde_json::from_str::<Options>(r#"{"particle": 5}"#).is_err());
    let unknown = serde_json::from_str::<Options>(r#"{"closure": "zzz"}"#).unwrap_err().to_string();
    assert!(unknown.contains("`modified-normal`"), "{unknown}");
}

#[test]
fn options_out_of_range_or_in_conflict_are_bad_usage() {
    let new = Options::new;
    for options in [
        new().tolerance(0.0),
        new().tolerance(f64::NAN),
        new().max_work(-1.0),
        new().particles(0),
        new().certify(true).method(Method::Lna),
        new().certify(true).learn_parameters(true),
    ] {
        assert_eq!(options.check().unwrap_err().kind(), ErrorKind::Usage, "{options:?}");
    }
}
