//! The ways in which a statement of a process can end.

use std::collections::BTreeSet;

use super::{Rule, ScopeId, Source, Valued};

/// With none of them, the statement fails or ends the process.
#[derive(Clone, Default)]
pub struct Flow {
    /// Whether the next statement can be reached.
    pub falls: bool,
    /// The loops and the blocks with a value that it can leave.
    pub breaks: BTreeSet<ScopeId>,
    pub continues: BTreeSet<ScopeId>,
}

#[derive(Clone, Default)]
pub struct Flows {
    /// How it can end in the step in which it begins.
    pub direct: Flow,
    /// How it can end after one of its own pauses.
    pub resumed: Flow,
}

impl Flow {
    fn or(mut self, other: Self) -> Self {
        self.falls |= other.falls;
        self.breaks.extend(other.breaks);
        self.continues.extend(other.continues);
        self
    }

    /// Goes on with `next` if it falls through.
    fn then(self, next: Self) -> Self {
        if self.falls { Self { falls: false, ..self }.or(next) } else { self }
    }

    /// Outside the block or the loop that it is the body of.
    fn after(mut self, scope: ScopeId) -> Self {
        self.continues.remove(&scope);
        Self { falls: self.breaks.remove(&scope), ..self }
    }

    /// Whether the body of this loop comes round again.
    pub fn repeats(&self, scope: ScopeId) -> bool {
        self.falls || self.continues.contains(&scope)
    }
}

impl Flows {
    fn direct(direct: Flow) -> Self {
        Self { direct, resumed: Flow::default() }
    }

    fn falling() -> Self {
        Self::direct(Flow { falls: true, ..Flow::default() })
    }

    pub fn total(&self) -> Flow {
        self.direct.clone().or(self.resumed.clone())
    }

    fn or(self, other: Self) -> Self {
        Self { direct: self.direct.or(other.direct), resumed: self.resumed.or(other.resumed) }
    }

    fn then(self, next: Self) -> Self {
        let own = if self.direct.falls { next.resumed.clone() } else { Flow::default() };
        Self {
            resumed: self.resumed.then(next.total()).or(own),
            direct: self.direct.then(next.direct),
        }
    }

    fn after(self, scope: ScopeId) -> Self {
        Self { direct: self.direct.after(scope), resumed: self.resumed.after(scope) }
    }
}

impl Rule {
    pub fn flows(&self) -> Flows {
        let leaves =
            |scope: &ScopeId| Flows::direct(Flow { breaks: [*scope].into(), ..Flow::default() });
        match self {
            Self::Block(rules) => rules.iter().map(Self::flows).fold(Flows::falling(), Flows::then),
            Self::Statement(..)
            | Self::Titled(..)
            | Self::If { .. }
            | Self::Match { .. }
            | Self::Choose(_) => {
                self.subrules().into_iter().map(Self::flows).fold(Flows::default(), Flows::or)
            }
            Self::Pause(pause) => {
                let arms = pause.waits.iter().map(|wait| {
                    let arm = wait.arm.body.flows();
                    if matches!(wait.source, Source::Block) {
                        return arm;
                    }
                    let resumed = arm.total();
                    let may_hold = matches!(wait.source, Source::Until(_))
                        || pause.join().is_some_and(|join| join.is_for_each);
                    Flows { direct: if may_hold { arm.direct } else { Flow::default() }, resumed }
                });
                arms.fold(Flows::default(), Flows::or)
            }
            Self::Repeat { scope, over, body } => {
                let mut body = body.flows();
                if body.resumed.repeats(*scope) {
                    body.resumed = body.total();
                }
                let ended = if over.is_some() { Flows::falling() } else { Flows::default() };
                body.after(*scope).or(ended)
            }
            Self::Valued(valued) => {
                let Valued { scope, body, then, is_inline, .. } = &**valued;
                // The statement of an inline block begins before that block does.
                let skipped = if *is_inline { Flows::falling() } else { Flows::default() };
                body.flows().after(*scope).or(skipped).then(then.body.flows())
            }
            Self::Leave { scope, continues: true } => {
                Flows::direct(Flow { continues: [*scope].into(), ..Flow::default() })
            }
            Self::Leave { scope, .. } | Self::Yield(scope, _) => leaves(scope),
            Self::MayYield(scope) => leaves(scope).or(Flows::falling()),
            Self::Finish(_) | Self::Fail(..) | Self::Unreachable(_) => Flows::default(),
            _ => Flows::falling(),
        }
    }
}
