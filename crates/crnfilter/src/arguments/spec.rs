//! What an option is, and how its values are checked.

use crn_model::{Error, ErrorKind, Result};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

/// The commands that can take an option, as bits.
#[allow(missing_docs)]
pub mod command {
    pub const FILTER: u8 = 1;
    pub const FIT: u8 = 2;
    pub const COMPARE: u8 = 4;
    pub const SOLVE: u8 = 8;
    pub const SIMULATE: u8 = 16;
    pub const CHECK: u8 = 32;
    /// Those that run a filter.
    pub const FILTERING: u8 = FILTER | FIT | COMPARE;
}

/// The values that an option takes.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// True or false, and false by default.
    Flag,
    /// True or false, and true by default, so that its flag is `--no-NAME`.
    Negatable,
    /// A whole number from this one up, which may be written as 1e6.
    Whole(u64),
    /// Any number.
    Number,
    /// A number from 0 up.
    NonNegative,
    /// A number above 0.
    Positive,
    /// A number strictly between 0 and 1.
    Fraction,
    /// Several numbers, between commas.
    Numbers,
    /// One of these names.
    Choice(fn() -> Vec<&'static str>),
    /// Text, which the type of the field may refuse.
    Text,
    /// Several texts, with the flag repeated.
    Texts,
    /// Several names, between commas.
    Names,
    /// Several pairs of a name and a text, with the flag repeated.
    Pairs,
}

/// The [`Kind`] of an enum of choices.
macro_rules! choice {
    ($type:ty) => {
        $crate::arguments::Kind::Choice(|| <$type>::ALL.iter().map(|choice| choice.name()).collect())
    };
}
pub(crate) use choice;

impl Kind {
    /// What is expected in place of this number, if it is out of range.
    pub fn objection(self, number: f64) -> Option<String> {
        let (is_valid, expected) = match self {
            Self::Whole(least) => {
                let is_valid = number.fract() == 0.0 && (least as f64..=u64::MAX as f64).contains(&number);
                return (!is_valid).then(|| format!("expected a whole number from {least} to 1e19"));
            }
            Self::NonNegative => (number >= 0.0, "a number from 0 up"),
            Self::Positive => (number > 0.0, "a positive number"),
            Self::Fraction => (number > 0.0 && number < 1.0, "a number between 0 and 1"),
            _ => (!number.is_nan(), "a number"),
        };
        (!is_valid).then(|| format!("expected {expected}"))
    }
}

/// One option.
#[derive(Clone, Copy, Debug)]
pub struct Spec {
    /// The name of its field and of its Python keyword.
    pub name: &'static str,
    /// Its documentation.
    pub help: &'static str,
    /// Its values.
    pub kind: Kind,
    /// What stands for the value in the command's help.
    pub placeholder: &'static str,
    /// The [`command`]s that take it.
    pub commands: u8,
    /// The methods or estimates to which it means something; all if there are none.
    pub users: &'static [&'static str],
}

impl Spec {
    fn refusal(&self, value: impl std::fmt::Display, why: impl std::fmt::Display) -> Error {
        Error::new(ErrorKind::Usage, format!("`{}` cannot be {value}: {why}", self.name))
    }

    pub(crate) fn check(&self, number: Option<f64>) -> Result<()> {
        let objection = number.and_then(|number| Some(self.refusal(number, self.kind.objection(number)?)));
        objection.map_or(Ok(()), Err)
    }

    /// Whether it means something to the method or the estimate of this name.
    pub(crate) fn is_used_by(&self, user: &str) -> bool {
        self.users.is_empty() || self.users.contains(&user)
    }
}

/// A group of options.
pub trait Arguments: DeserializeOwned {
    /// Each of them.
    const SPECS: &'static [Spec];

    /// The group with these values by name, and defaults for the rest.
    fn from_values(mut values: Map<String, Value>) -> Result<Self> {
        for spec in Self::SPECS {
            let Some(value) = values.get_mut(spec.name).filter(|value| !value.is_null()) else { continue };
            spec.check(value.as_f64())?;
            match (spec.kind, value.as_f64(), value.as_str()) {
                (Kind::Whole(_), Some(number), _) if !value.is_u64() => *value = (number as u64).into(),
                (Kind::Choice(names), _, Some(name)) if !names().contains(&name) => {
                    return Err(spec.refusal(format!("`{name}`"), format!("expected one of {}", names().join(", "))));
                }
                _ => {}
            }
            let alone = Map::from_iter([(spec.name.to_owned(), value.clone())]);
            serde_json::from_value::<Self>(alone.into()).map_err(|error| spec.refusal(value, error))?;
        }
        serde_json::from_value(values.into()).map_err(|error| Error::new(ErrorKind::Usage, error.to_string()))
    }
}

/// The value of a field, if that is a number.
pub(crate) fn as_number(field: &dyn std::any::Any) -> Option<f64> {
    let whole = field.downcast_ref().and_then(|count: &Option<usize>| count.map(|count| count as u64));
    let whole = whole.or(field.downcast_ref().copied().flatten());
    whole.map(|whole| whole as f64).or(field.downcast_ref().copied().flatten())
}

/// The name of a field without the `r#` that a keyword needs.
pub(crate) const fn unraw(field: &str) -> &str {
    if let [b'r', b'#', ..] = field.as_bytes() { field.split_at(2).1 } else { field }
}

/// Defines a group of options. Each is `field: Type = kind, "PLACEHOLDER", commands, [users];` under its doc comment.
macro_rules! options {
    ($(#[$attribute:meta])* pub struct $group:ident {$(
        $(#[doc = $doc:literal])+ $(#[serde $serde:tt])?
        $field:ident: $outer:ident$(<$inner:ty>)? = $kind:expr, $placeholder:literal, $commands:expr, $users:tt;
    )*}) => {
        #[derive(Clone, Debug, Default, PartialEq, serde::Deserialize)]
        $(#[$attribute])*
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $group {
            $($(#[doc = $doc])+ $(#[serde $serde])? pub $field: $outer$(<$inner>)?,)*
        }

        impl $group {
            crn_model::setters!($($field: $crate::arguments::value_type!($outer$(<$inner>)?)),*);

            /// Each option that is set, with its value if that is a number.
            #[allow(dead_code)]
            pub(crate) fn given(&self) -> impl Iterator<Item = (&'static $crate::arguments::Spec, Option<f64>)> {
                use $crate::arguments::{Arguments, as_number};
                let unset = Self::default();
                let fields = [$((self.$field != unset.$field).then(|| as_number(&self.$field))),*];
                Self::SPECS.iter().zip(fields).filter_map(|(spec, field)| Some((spec, field?)))
            }
        }

        #[doc(hidden)]
        impl $crate::arguments::Arguments for $group {
            const SPECS: &'static [$crate::arguments::Spec] = &[$($crate::arguments::Spec {
                name: $crate::arguments::unraw(stringify!($field)),
                help: concat!($($doc),+),
                kind: $kind,
                placeholder: $placeholder,
                commands: $commands,
                users: &$users,
            }),*];
        }
    };
}
pub(crate) use options;

/// What the builder call of a field takes.
macro_rules! value_type {
    (Option<$inner:ty>) => {
        $inner
    };
    ($type:ty) => {
        $type
    };
}
pub(crate) use value_type;

/// Stores an option under the name that the command line uses for it.
pub(crate) mod by_name {
    use std::fmt::Display;
    use std::str::FromStr;

    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(crate) fn serialize<T: Display, S: Serializer>(value: &Option<T>, serializer: S) -> Result<S::Ok, S::Error> {
        value.as_ref().map(T::to_string).serialize(serializer)
    }

    pub(crate) fn deserialize<'de, T: FromStr<Err = crn_model::Error>, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Option<T>, D::Error> {
        let with_help = |error: crn_model::Error| match error.help() {
            Some(help) => D::Error::custom(format!("{error}; {help}")),
            None => D::Error::custom(error),
        };
        Option::<String>::deserialize(deserializer)?.map(|name| name.parse().map_err(with_help)).transpose()
    }
}
