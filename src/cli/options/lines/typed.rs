//! Options that remember how they were typed, so that a manifest's row can be laid over them.

use std::ffi::OsString;

use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use crate::cube::{Error, Result};

pub struct Typed<T> {
    options: T,
    /// Each option's long name, and its value unless it is a switch.
    words: Vec<(String, Option<OsString>)>,
}

impl<T> std::ops::Deref for Typed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.options
    }
}

impl<T: Args> Typed<T> {
    /// With more options, each a long name and its value as text.
    pub fn with(&self, more: &[(String, String)]) -> Result<T> {
        Self::parse(self.words.clone(), more)
    }

    /// With these options and no others.
    pub fn only(options: &[(String, String)]) -> Result<T> {
        Self::parse(Vec::new(), options)
    }

    fn parse(mut words: Vec<(String, Option<OsString>)>, more: &[(String, String)]) -> Result<T> {
        let command = Self::command();
        for (name, value) in more {
            let option = command.get_arguments().find(|it| it.get_long() == Some(name));
            let option = option.ok_or_else(|| Error::refused(format!("`{name}` is no option")))?;
            let rivals = command.get_arguments().filter(|other| {
                let excludes = |a, b| command.get_arg_conflicts_with(a).contains(&b);
                excludes(option, *other) || excludes(*other, option)
            });
            let rivals: Vec<_> = rivals.filter_map(Arg::get_long).collect();
            let repeats = matches!(option.get_action(), ArgAction::Append);
            let is_from_row = |word: &str| more.iter().any(|(name, _)| name == word);
            words.retain(|(word, _)| {
                (word != name || repeats) && (!rivals.contains(&word.as_str()) || is_from_row(word))
            });
            if option.get_action().takes_values() {
                words.push((name.clone(), Some(value.into())));
            } else if is_on(value).ok_or_else(|| {
                Error::refused(format!("`{name}` is {value:?}; expected yes or no"))
            })? {
                words.push((name.clone(), None));
            }
        }
        let words = words.into_iter().map(|(name, value)| {
            let mut word = OsString::from(format!("--{name}"));
            word.extend(value.into_iter().flat_map(|value| ["=".into(), value]));
            word
        });
        let parsed = command.try_get_matches_from(words).and_then(|it| T::from_arg_matches(&it));
        parsed.map_err(|cause| {
            let text = cause.to_string();
            let cause = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
            Error::refused(cause.split_whitespace().collect::<Vec<_>>().join(" "))
        })
    }

    /// The long name of each option.
    pub fn names() -> Vec<String> {
        Self::command().get_arguments().filter_map(Arg::get_long).map(String::from).collect()
    }

    pub fn is_switch(name: &str) -> bool {
        let command = Self::command();
        let mut options = command.get_arguments();
        options.any(|it| it.get_long() == Some(name) && !it.get_action().takes_values())
    }

    fn command() -> Command {
        let mut command =
            T::augment_args(Command::new("row").no_binary_name(true).disable_help_flag(true));
        command.build();
        command
    }
}

pub fn is_on(text: &str) -> Option<bool> {
    match text.to_lowercase().as_str() {
        "yes" | "y" | "true" | "on" | "1" | "x" => Some(true),
        "no" | "n" | "false" | "off" | "0" => Some(false),
        _ => None,
    }
}

impl<T: Args> FromArgMatches for Typed<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut words = Vec::new();
        for option in Self::command().get_arguments() {
            let id = option.get_id().as_str();
            let name = option.get_long().unwrap_or_default();
            if matches.value_source(id) == Some(ValueSource::CommandLine) {
                let value =
                    |raw: &std::ffi::OsStr| option.get_action().takes_values().then(|| raw.into());
                words.extend(
                    matches.get_raw(id).into_iter().flatten().map(|raw| (name.into(), value(raw))),
                );
            }
        }
        Ok(Self { options: T::from_arg_matches(matches)?, words })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|typed| *self = typed)
    }
}

impl<T: Args> Args for Typed<T> {
    fn augment_args(command: Command) -> Command {
        T::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        T::augment_args_for_update(command)
    }
}
