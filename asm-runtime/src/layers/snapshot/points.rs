//! Finds the place of a saved process in a program that may have been edited. Where there is any
//! doubt, the snapshot is refused.

use alloc::borrow::Cow;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::Persist;
use super::error::{Outcome, RestoreError, RestoreErrorKind};
use super::saved::{self, Move};
use super::symbols::without_paths;
use crate::contract::process::{Point, ProcessCode, Stage};

/// The index of a point, and where each variable that it needs is among the saved ones, or else `None`
/// for an `Option` that was not saved.
pub type Found = (usize, Vec<Option<usize>>);

/// In the saved `branches` it stands before the exact branches, before those of the other pauses with the
/// same text, and before the origins of each variable.
const SECTION: &str = "\n--\n";
/// It stands before each of those other pauses.
const LOOKALIKE: &str = "\nor ";

const EDIT_HINT: &str = "; `Snapshot::edit_pauses` follows an edit of its text";

pub fn stage_name(stage: Stage) -> &'static str {
    match stage {
        Stage::Gone => "gone",
        Stage::Start => "start",
        Stage::Event => "event",
        Stage::Pause => "pause",
        Stage::Late => "late",
        Stage::Result => "result",
        Stage::Part => "part",
    }
}

pub fn saved_branches(point: &Point) -> Cow<'static, str> {
    let has_origins = point.origins.iter().filter(|it| !it.is_empty()).count() > 1;
    if !point.has_twin
        && point.lookalikes.is_empty()
        && !has_origins
        && point.exact_branches == point.branches
    {
        return point.branches.into();
    }
    let origins = if has_origins { point.origins } else { &[] };
    let lookalikes: String = point.lookalikes.iter().flat_map(|other| [LOOKALIKE, other]).collect();
    [&[point.branches, point.exact_branches, &lookalikes], origins].concat().join(SECTION).into()
}

/// The part of a signature that is about one process.
struct Level<'a> {
    process: &'a str,
    /// Its own pause, and those that can come before it, in the order of the text.
    pauses: Vec<&'a str>,
    own: usize,
}

fn levels(signature: &str) -> Vec<Level<'_>> {
    let mut levels = Vec::new();
    for line in signature.split('\n') {
        match (line.strip_prefix("in "), levels.last_mut()) {
            (None, Some(Level { pauses, own, .. })) => {
                if line.starts_with('>') {
                    *own = pauses.len();
                }
                pauses.push(line.strip_prefix('>').unwrap_or(line));
            }
            (process, _) => {
                levels.push(Level { process: process.unwrap_or(line), pauses: Vec::new(), own: 0 })
            }
        }
    }
    levels
}

impl<'a> Level<'a> {
    fn text(&self) -> &'a str {
        self.pauses.get(self.own).copied().unwrap_or_default()
    }

    fn count_alike(&self, among: &[&str]) -> usize {
        among.iter().filter(|pause| **pause == self.text()).count()
    }

    /// Its number among the pauses with its text, from 1.
    fn ordinal(&self) -> usize {
        self.count_alike(&self.pauses[..self.own]) + 1
    }

    fn is_alike(&self, other: &Self) -> bool {
        self.process == other.process && self.text() == other.text()
    }

    /// A pause that stands later can come before it only in an earlier round of a loop. That is past, so
    /// such a pause may be edited, unless it could be taken for this one.
    fn fits(&self, new: &Self, moves: &[Move]) -> bool {
        let moved = moves.iter().find(|it| it.text == self.text() && it.from == self.ordinal());
        self.is_alike(new)
            && match moved {
                Some(moved) => new.ordinal() == moved.to,
                None => {
                    self.pauses[..self.own] == new.pauses[..new.own]
                        && self.count_alike(&self.pauses) == new.count_alike(&new.pauses)
                }
            }
    }
}

fn all_levels(
    saved: &[Level<'_>],
    point: &Point,
    test: impl Fn(&Level<'_>, &Level<'_>) -> bool,
) -> bool {
    let new = levels(point.signature);
    saved.len() == new.len() && saved.iter().zip(&new).all(|(saved, new)| test(saved, new))
}

fn each_branch(branches: &str) -> impl Iterator<Item = &str> {
    branches.split('\n').flat_map(|line| line.split("; ")).filter(|branch| !branch.is_empty())
}

/// A variable's name without its number among namesakes.
fn stem(name: &str) -> &str {
    name.split('#').next().unwrap_or(name)
}

struct Search<'a> {
    saved: &'a saved::Point,
    branches: &'a str,
    /// A snapshot of an earlier release has none, and nor has one in which they say nothing more.
    exact_branches: Option<&'a str>,
    lookalikes: Vec<&'a str>,
    origins: Vec<&'a str>,
}

pub fn find<P: Persist>(saved: &saved::Point) -> Outcome<Found> {
    let mut sections = saved.branches.split(SECTION);
    let search = Search {
        saved,
        branches: sections.next().unwrap_or_default(),
        exact_branches: sections.next(),
        lookalikes: sections.next().unwrap_or_default().split(LOOKALIKE).skip(1).collect(),
        origins: sections.collect(),
    };
    let index = search.place(P::Code::POINTS)?;
    let point = &P::Code::POINTS[index];
    search.check_branches(point)?;
    search.check_lookalikes(point, P::Code::POINTS)?;
    let positions = (0..point.variables.len()).map(|variable| search.position(point, variable));
    Ok((index, positions.collect::<Outcome<_>>()?))
}

impl Search<'_> {
    fn refused(&self, why: core::fmt::Arguments<'_>) -> RestoreError {
        let own = self.saved.signature.split('\n').filter_map(|line| line.strip_prefix('>'));
        let place = own.collect::<Vec<_>>().join(", ");
        RestoreErrorKind::Process.because(format_args!("a process is at {place:?}, {why}"))
    }

    fn place(&self, points: &[Point]) -> Outcome<usize> {
        let saved::Point { stage, signature, moves, has_twin, .. } = self.saved;
        let of_stage = || (0..points.len()).filter(|at| stage_name(points[*at].stage) == stage);
        let mut alike: Vec<_> = of_stage()
            .filter(|at| moves.is_empty() && points[*at].signature == signature)
            .collect();
        if alike.is_empty() {
            let saved = levels(signature);
            alike.extend(of_stage().filter(|at| {
                all_levels(&saved, &points[*at], |saved, new| saved.fits(new, moves))
            }));
        }
        if let ([only], false) = (&alike[..], has_twin) {
            return Ok(*only);
        }
        let is_exact = |at: &&usize| Some(points[**at].exact_branches) == self.exact_branches;
        // Twins with the same branches are numbered, which is all that an earlier release has saved of them.
        let is_numbered = self.branches.ends_with(')') && self.branches.contains(" of ");
        let may_guess = self.exact_branches.is_none() || !is_numbered;
        let is_released = |at: &&usize| may_guess && points[**at].branches == self.branches;
        let exact: Vec<_> = alike.iter().filter(is_exact).collect();
        let found =
            if exact.is_empty() { alike.iter().filter(is_released).collect() } else { exact };
        match found[..] {
            [only] => Ok(*only),
            _ => Err(self.not_found(of_stage().map(|at| &points[at]))),
        }
    }

    fn not_found<'p>(&self, mut points: impl Iterator<Item = &'p Point> + Clone) -> RestoreError {
        let saved = levels(&self.saved.signature);
        let is_there = points.clone().any(|point| point.signature == self.saved.signature);
        let alike = points
            .find(|point| !is_there && all_levels(&saved, point, |saved, new| saved.is_alike(new)));
        let new = alike.map(|point| levels(point.signature)).unwrap_or_default();
        let Some((saved, new)) =
            saved.iter().zip(&new).find(|(saved, new)| !saved.fits(new, &self.saved.moves))
        else {
            return self
                .refused(format_args!("and that, or the way to it, has been edited{EDIT_HINT}"));
        };
        let only_in = |one: &Level<'_>, other: &Level<'_>| {
            one.pauses.iter().find(|it| !other.pauses.contains(it)).map(|it| String::from(*it))
        };
        let text = saved.text();
        let ordinal = saved.ordinal();
        let edited = only_in(new, saved).or_else(|| only_in(saved, new));
        let (what, to) = match edited {
            Some(pause) => (
                format!(
                    "{pause:?}, which can come before it, is new or has been edited{EDIT_HINT}"
                ),
                format!("{ordinal}"),
            ),
            None => ("the pauses around it have been moved or repeated".into(), "..".into()),
        };
        self.refused(format_args!(
            "and {what}; `Snapshot::move_pause({text:?}, {ordinal}, {to})` lets it go on from a pause with its text all the same"
        ))
    }

    /// A condition may be edited, but a pause must not have moved to another branch of it.
    fn check_branches(&self, point: &Point) -> Outcome<()> {
        let own = || each_branch(point.exact_branches).chain(each_branch(point.branches));
        let is_rival = |branch: &&str| {
            point.rivals.split('\n').any(|it| it == *branch) && own().all(|it| it != *branch)
        };
        // A twin has been found by its branches, and the user answers for a move.
        let is_settled = point.has_twin || !self.saved.moves.is_empty();
        match each_branch(self.exact_branches.unwrap_or(self.branches))
            .find(is_rival)
            .filter(|_| !is_settled)
        {
            Some(branch) => Err(self.refused(format_args!(
                "under {branch:?}, and that pause is now in another branch{EDIT_HINT}"
            ))),
            None => Ok(()),
        }
    }

    fn has_branches_of(&self, point: &Point) -> bool {
        self.exact_branches
            .map_or(self.branches == point.branches, |exact| exact == point.exact_branches)
    }

    /// Other branches may be an edit of the saved ones, unless another pause with its text has, or had, either.
    fn check_lookalikes(&self, point: &Point, points: &[Point]) -> Outcome<()> {
        if self.has_branches_of(point) || !self.saved.moves.is_empty() {
            return Ok(());
        }
        let saved = levels(&self.saved.signature);
        let is_alike = |other: &&Point| {
            other.stage == point.stage
                && all_levels(&saved, other, |saved, new| saved.is_alike(new))
        };
        let moved = points.iter().filter(is_alike).find(|other| self.has_branches_of(other));
        if moved.is_none() && !self.lookalikes.contains(&point.exact_branches) {
            return Ok(());
        }
        let new = moved.map(|moved| levels(moved.signature)).unwrap_or_default();
        let hint =
            saved.iter().zip(&new).find(|(saved, new)| saved.ordinal() != new.ordinal()).map(
                |(saved, new)| {
                    format!(
                        "; `Snapshot::move_pause({:?}, {}, {})` follows it",
                        saved.text(),
                        saved.ordinal(),
                        new.ordinal()
                    )
                },
            );
        Err(self.refused(format_args!(
            "and another pause with that text has taken its place{}",
            hint.unwrap_or_default()
        )))
    }

    fn position(&self, point: &Point, variable: usize) -> Outcome<Option<usize>> {
        let (name, ty) = point.variables[variable];
        let saved = &self.saved.variables;
        let ours: Vec<_> = (0..point.variables.len())
            .filter(|at| stem(point.variables[*at].0) == stem(name))
            .collect();
        let theirs: Vec<_> =
            (0..saved.len()).filter(|at| stem(&saved[*at].name) == stem(name)).collect();
        // The number of a variable without a name depends on others that are not stored, so its order decides.
        let found = match stem(name).ends_with(')') && ours.len() == theirs.len() {
            true => ours.iter().position(|at| *at == variable).map(|nth| theirs[nth]),
            false => saved.iter().position(|saved| saved.name == name),
        };
        let Some(at) = found else {
            let is_optional = stem(name).ends_with("(earlier)") && theirs.is_empty();
            return if is_optional {
                Ok(None)
            } else {
                Err(self.refused(format_args!("and has no value for its variable `{name}`")))
            };
        };
        let has = |variable: usize, origin: &str| {
            point.origins[variable].split('\n').any(|it| it == origin)
        };
        let origins = self.origins.get(at).into_iter().flat_map(|origins| origins.split('\n'));
        let mut moved = origins.filter(|origin| {
            !origin.is_empty()
                && !has(variable, origin)
                && ours.iter().any(|other| has(*other, origin))
        });
        if let Some(origin) = moved.next() {
            return Err(self.refused(format_args!(
                "and what it keeps of {origin:?} has changed places with another value"
            )));
        }
        match saved[at]
            .ty
            .as_deref()
            .filter(|old| *old != ty && without_paths(old) != without_paths(ty))
        {
            Some(old) => {
                Err(self
                    .refused(format_args!("where `{name}` was saved as {old:?} and is now {ty:?}")))
            }
            None => Ok(Some(at)),
        }
    }
}
