//! One query, reply or event, saved on its own.

use alloc::borrow::Cow;
use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::error::{Outcome, RestoreError, RestoreErrorKind, corrupt};
use super::saved::{self, Ready};
use super::symbols::same_declaration;
use super::text::{Writer, for_each_item};
use super::{Persist, Snapshot, Written, points, processes};
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::process::{FrameOf, ProcessCode, Reactive, Stage, point};
use crate::contract::query_code::QueryCode;
use crate::machine::Machine;

/// A query, a reply or an event on its way through a queue or a store.
///
/// It is `Serialize` and `Deserialize`, and has the same checks as a [`Snapshot`]: after an edit to
/// the program it is refused or [migrated](Self::migrate), and never misread.
///
/// *Needs the feature `serde`.*
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Parcel(Content);

/// A declaration or a type is `None` once a migration has changed it. A new format is a new variant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
enum Content {
    Query {
        symbol: Name,
        declaration: Option<Name>,
        arguments: Vec<String>,
    },
    Reply {
        symbol: Name,
        declaration: Option<Name>,
        value: String,
    },
    Event {
        signature: Name,
        parameters: Vec<(Name, Option<Name>)>,
        arguments: Vec<String>,
    },
    /// The end of an event or of `main`. Only a host makes these.
    Result {
        signature: Name,
        parameters: Vec<(Name, Option<Name>)>,
        arguments: Vec<String>,
    },
}

/// A new parcel borrows its names from the program.
type Name = Cow<'static, str>;

impl Parcel {
    /// # Errors
    /// If a value in it cannot be saved.
    pub fn of_query<P: Persist>(query: &P::Query) -> Result<Self, RestoreError> {
        let (symbol, declaration) = declared::<P>(P::Code::asked(query));
        let arguments = texts(&symbol, |out| P::save_arguments(query, out))?;
        Ok(Self(Content::Query { symbol, declaration, arguments }))
    }

    /// # Errors
    /// If its value cannot be saved.
    pub fn of_reply<P: Persist>(reply: &P::Reply) -> Result<Self, RestoreError> {
        let (symbol, declaration) = declared::<P>(P::Code::replied(reply).0);
        let value = written(&symbol, |out| P::save_reply(reply, out))?;
        Ok(Self(Content::Reply { symbol, declaration, value }))
    }

    /// # Errors
    /// If a value in it cannot be saved.
    pub fn of_event<P: Persist + Reactive>(event: &P::Event) -> Result<Self, RestoreError> {
        Self::of_frame::<P>(&P::frame(event.clone()))
    }

    /// The parcel of the start of an event, or of the end of a process.
    pub(super) fn of_frame<P: Persist>(frame: &FrameOf<P>) -> Outcome<Self> {
        let point = point::<P>(frame);
        let signature = point.signature.into();
        let parameters = point.variables.iter().map(|&(name, ty)| (name.into(), Some(ty.into())));
        let parameters = parameters.collect();
        let arguments = texts(point.process(), |out| P::save_frame(frame, out))?;
        Ok(Self(match point.stage {
            Stage::Result => Content::Result { signature, parameters, arguments },
            _ => Content::Event { signature, parameters, arguments },
        }))
    }

    /// The inverse of [`of_frame`](Self::of_frame), if the frame is of this stage.
    pub(super) fn to_frame<P: Persist>(&self, stage: Stage) -> Outcome<FrameOf<P>> {
        let what = points::stage_name(stage);
        let ((Content::Event { signature, parameters, arguments }, Stage::Event)
        | (Content::Result { signature, parameters, arguments }, Stage::Result)) = (&self.0, stage)
        else {
            return Err(RestoreErrorKind::Corrupt.because(format_args!("it is no {what}")));
        };
        if !P::Code::POINTS.iter().any(|it| it.stage == stage && it.signature == *signature) {
            let name = signature.rsplit(' ').next().unwrap_or_default();
            return Err(RestoreErrorKind::Process
                .because(format_args!("the program has no {what} {name:?}")));
        }
        let found = match unedited::<P>(stage, signature, parameters) {
            Some(index) => (index, (0..parameters.len()).map(Some).collect()),
            None => points::find::<P>(&point_of(stage, signature, parameters))?,
        };
        processes::frame::<P>(&found, arguments)
    }

    pub(super) fn value_of_result(&self) -> Option<&str> {
        let Content::Result { arguments, .. } = &self.0 else { return None };
        arguments.first().map(String::as_str)
    }

    /// # Errors
    /// If it is no query, or does not fit the program.
    pub fn to_query<P: Persist>(&self) -> Result<P::Query, RestoreError> {
        let Content::Query { symbol, declaration, arguments } = &self.0 else {
            return Err(corrupt("it is no query"));
        };
        check::<P>(symbol, declaration.as_deref())?;
        P::load_query(symbol, arguments)?.ok_or_else(|| {
            RestoreErrorKind::Symbol
                .because(format_args!("a query of `{symbol}` has the wrong number of arguments"))
        })
    }

    /// # Errors
    /// If it is no reply, or does not fit the program.
    pub fn to_reply<P: Persist>(&self) -> Result<P::Reply, RestoreError> {
        let Content::Reply { symbol, declaration, value } = &self.0 else {
            return Err(corrupt("it is no reply"));
        };
        check::<P>(symbol, declaration.as_deref())?;
        P::load_reply(symbol, value)?.ok_or_else(|| corrupt("it is malformed"))
    }

    /// Sends the event, and says whether the machine has taken it: one that has halted does not.
    ///
    /// # Errors
    /// If it is no event, or does not fit the program.
    pub fn send_to<P: Persist, O: Observer<P>>(
        &self,
        machine: &mut Machine<P, O>,
    ) -> Result<bool, RestoreError> {
        let frame = self.to_frame::<P>(Stage::Event)?;
        let is_taken = !P::Code::halted(machine.state());
        if is_taken {
            machine.admit(frame);
        }
        Ok(is_taken)
    }

    /// Applies a migration of snapshots to one that holds this alone, and so declares no other symbol.
    /// It gives `None` if the migration [removes](Snapshot::remove) the symbol.
    ///
    /// # Errors
    /// If the migration fails.
    pub fn migrate(
        self,
        migration: impl FnOnce(&mut Snapshot) -> Result<(), RestoreError>,
    ) -> Result<Option<Self>, RestoreError> {
        let mut snapshot = Snapshot(Ok(self.0.into_machine()));
        migration(&mut snapshot)?;
        Ok(Content::of_machine(snapshot.0?).map(Self))
    }
}

impl Content {
    fn into_machine(self) -> saved::Machine {
        let mut machine = saved::Machine::default();
        let mut processes = saved::Processes::default();
        let stage = if matches!(self, Self::Result { .. }) { Stage::Result } else { Stage::Event };
        match self {
            Self::Query { symbol, declaration, arguments } => {
                let symbol = symbol.into_owned();
                let declaration = declaration.map(Into::into);
                machine.externals.push(saved::External { name: symbol.clone(), declaration });
                let query = saved::Query { symbol, arguments };
                machine.untaken.push(saved::Untaken { ticket: 0, query });
            }
            Self::Reply { symbol, declaration, value } => {
                let symbol = symbol.into_owned();
                let declaration = declaration.map(Into::into);
                machine.externals.push(saved::External { name: symbol.clone(), declaration });
                processes
                    .ready
                    .push(Ready::Reply((0, 0), saved::Reply { ticket: 0, symbol, value }));
            }
            Self::Event { signature, parameters, arguments }
            | Self::Result { signature, parameters, arguments } => {
                processes.points = vec![point_of(stage, &signature, &parameters)];
                processes
                    .ready
                    .push(Ready::Frame(saved::Frame { point: 0, values: arguments }, None));
            }
        }
        saved::Machine { processes: Some(processes), ..machine }
    }

    fn of_machine(mut machine: saved::Machine) -> Option<Self> {
        let saved::Processes { mut ready, mut points, .. } = machine.processes?;
        let mut declaration = || machine.externals.pop()?.declaration.map(Into::into);
        Some(match ready.pop() {
            Some(Ready::Reply(_, saved::Reply { symbol, .. }))
                if machine.removed.contains(&symbol) =>
            {
                return None;
            }
            Some(Ready::Reply(_, saved::Reply { symbol, value, .. })) => {
                Self::Reply { symbol: symbol.into(), declaration: declaration(), value }
            }
            Some(Ready::Frame(frame, _)) => {
                let saved::Point { stage, signature, variables, .. } = points.pop()?;
                let is_result = stage == points::stage_name(Stage::Result);
                if is_result && variables.iter().any(|it| machine.removed.contains(&it.name)) {
                    return None;
                }
                let parameters = variables
                    .into_iter()
                    .map(|it| (it.name.into(), it.ty.map(Into::into)))
                    .collect();
                let signature = signature.into();
                let arguments = frame.values;
                match is_result {
                    true => Self::Result { signature, parameters, arguments },
                    false => Self::Event { signature, parameters, arguments },
                }
            }
            _ => {
                let saved::Query { symbol, arguments } = machine.untaken.pop()?.query;
                Self::Query { symbol: symbol.into(), declaration: declaration(), arguments }
            }
        })
    }
}

/// The index of the point, if the program declares it just as it was saved.
fn unedited<P: Persist>(
    stage: Stage,
    signature: &str,
    parameters: &[(Name, Option<Name>)],
) -> Option<usize> {
    let saved = || parameters.iter().map(|(name, ty)| (&**name, ty.as_deref()));
    P::Code::POINTS.iter().position(|point| {
        point.stage == stage
            && point.signature == signature
            && point.variables.iter().map(|&(name, ty)| (name, Some(ty))).eq(saved())
    })
}

fn point_of(stage: Stage, signature: &str, parameters: &[(Name, Option<Name>)]) -> saved::Point {
    let variable =
        |(name, ty)| saved::Variable { name: Name::into(name), ty: Option::map(ty, Name::into) };
    let variables = parameters.iter().cloned().map(variable);
    saved::Point {
        stage: points::stage_name(stage).into(),
        signature: signature.into(),
        branches: String::new(),
        has_twin: false,
        moves: Vec::new(),
        variables: variables.collect(),
    }
}

fn declared<P: Persist>(external: usize) -> (Name, Option<Name>) {
    let (name, declaration) = P::EXTERNALS[external];
    (name.into(), Some(declaration.into()))
}

fn check<P: Persist>(symbol: &str, saved: Option<&str>) -> Outcome<()> {
    let declared = P::EXTERNALS.iter().find(|(name, _)| *name == symbol).ok_or_else(|| {
        RestoreErrorKind::Symbol.because(format_args!("the program does not declare {symbol:?}"))
    })?;
    same_declaration(symbol, saved, declared.1)
}

fn written(symbol: &str, write: impl FnOnce(&mut Writer) -> Written) -> Outcome<String> {
    let mut out = Writer::with_capacity(64);
    write(&mut out).map(|()| out.finish()).map_err(|why| {
        RestoreErrorKind::Value.because(format_args!("cannot save a value of `{symbol}`: {why}"))
    })
}

fn texts(symbol: &str, write: impl FnOnce(&mut Writer) -> Written) -> Outcome<Vec<String>> {
    let list = written(symbol, |out| out.list(write))?;
    let mut texts = Vec::new();
    for_each_item(&list, |item| texts.push(item.into()))?;
    Ok(texts)
}
