//! Flags for the options that `crnfilter` defines.

use std::ops::Deref;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, Command};
use crnfilter::arguments::{Arguments, Kind, Spec};
use serde_json::{Value, json};

use super::values::{mapping, number};

/// The options of the group `T` that a [command](crnfilter::arguments::command) takes.
pub(crate) struct Flags<T, const COMMAND: u8>(pub T);

impl<T, const COMMAND: u8> Deref for Flags<T, COMMAND> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

fn specs<T: Arguments>(command: u8) -> impl Iterator<Item = &'static Spec> {
    T::SPECS.iter().filter(move |spec| spec.commands & command != 0)
}

fn flag(spec: &'static Spec) -> Arg {
    let (long, help) = (spec.name.replace('_', "-"), spec.help.trim().trim_end_matches('.'));
    let (long, help) = match spec.kind {
        Kind::Negatable => (format!("no-{long}"), format!("Do not {}{}", help[..1].to_lowercase(), &help[1..])),
        Kind::Texts | Kind::Pairs => (long, format!("{help} (repeatable)")),
        _ => (long.replace("solver", "method"), help.to_owned()),
    };
    let mut flag = Arg::new(spec.name).long(&*long.leak()).help(help);
    if let Some(&user) = spec.users.first() {
        flag = flag.help_heading(match user {
            "ffsp" | "fsp" => "Exact methods",
            "particle" | "ssa" => "Monte Carlo methods",
            "posterior" => "MCMC",
            _ => "Gaussian and moment methods",
        });
    }
    let valued = flag.clone().value_name(spec.placeholder);
    let text = |text: &str| Ok::<_, String>(Value::from(text));
    let numeric =
        move |text: &str| number(spec.kind, text).map(|number| text.parse::<u64>().map_or(json!(number), Value::from));
    match spec.kind {
        Kind::Flag | Kind::Negatable => flag.action(ArgAction::SetTrue),
        Kind::Choice(names) => {
            let auto = (spec.placeholder == "METHOD").then_some("auto");
            let names = PossibleValuesParser::new(auto.into_iter().chain(names()));
            valued.value_parser(names.map(|name| if name == "auto" { Value::Null } else { name.into() }))
        }
        Kind::Text => valued.value_parser(text),
        Kind::Texts => valued.value_parser(text).action(ArgAction::Append).allow_negative_numbers(true),
        Kind::Names => valued.value_parser(text).action(ArgAction::Append).value_delimiter(','),
        Kind::Pairs => {
            valued.value_parser(|text: &str| mapping(text).map(|pair| json!(pair))).action(ArgAction::Append)
        }
        Kind::Numbers => {
            valued.value_parser(numeric).action(ArgAction::Append).value_delimiter(',').allow_hyphen_values(true)
        }
        kind => valued.value_parser(numeric).allow_hyphen_values(matches!(kind, Kind::Number)),
    }
}

impl<T: Arguments, const COMMAND: u8> clap::Args for Flags<T, COMMAND> {
    fn augment_args(command: Command) -> Command {
        command.args(specs::<T>(COMMAND).map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<T: Arguments, const COMMAND: u8> clap::FromArgMatches for Flags<T, COMMAND> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |spec: &Spec| match spec.kind {
            Kind::Flag | Kind::Negatable => matches.get_flag(spec.name).then(|| matches!(spec.kind, Kind::Flag).into()),
            Kind::Numbers | Kind::Texts | Kind::Names | Kind::Pairs => {
                matches.get_many::<Value>(spec.name).map(|values| values.cloned().collect())
            }
            _ => matches.get_one::<Value>(spec.name).cloned(),
        };
        let values = specs::<T>(COMMAND).filter_map(|spec| Some((spec.name.to_owned(), given(spec)?)));
        T::from_values(values.collect()).map(Self).map_err(|error| clap::Error::raw(ErrorKind::InvalidValue, error))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}
