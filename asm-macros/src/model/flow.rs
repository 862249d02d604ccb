//! The ways in which a statement of a process can end within its step.

use std::collections::BTreeSet;

use super::{Rule, ScopeId, Source};

/// With none of them, it pauses, fails or ends the process.
#[derive(Default)]
pub struct Flow {
    /// Whether the next statement can be reached.
    pub falls: bool,
    /// The loops and the blocks with a value that it can leave.
    pub breaks: BTreeSet<ScopeId>,
    pub continues: BTreeSet<ScopeId>,
}

impl Flow {
    pub fn falling() -> Self {
        Self { falls: true, ..Self::default() }
    }

    pub fn or(mut self, other: Self) -> Self {
        self.falls |= other.falls;
        self.breaks.extend(other.breaks);
        self.continues.extend(other.continues);
        self
    }

    /// Goes on with `next` if it falls through.
    pub fn then(self, next: impl FnOnce() -> Self) -> Self {
        if self.falls { Self { falls: false, ..self }.or(next()) } else { self }
    }

    /// Outside the block or the loop that it is the body of.
    pub fn after(mut self, scope: ScopeId) -> Self {
        self.continues.remove(&scope);
        Self { falls: self.breaks.remove(&scope), ..self }
    }
}

impl Rule {
    pub fn flow(&self) -> Flow {
        let any = |rules: &mut dyn Iterator<Item = &Self>| {
            rules.map(Self::flow).fold(Flow::default(), Flow::or)
        };
        match self {
            Self::Block(rules) => {
                rules.iter().fold(Flow::falling(), |flow, rule| flow.then(|| rule.flow()))
            }
            Self::Statement(..)
            | Self::Titled(..)
            | Self::If { .. }
            | Self::Match { .. }
            | Self::Choose(_) => any(&mut self.subrules().into_iter()),
            Self::Pause(pause) => any(&mut pause
                .waits
                .iter()
                .filter(|it| matches!(it.source, Source::Until(_)))
                .map(|it| &it.arm.body)),
            Self::Repeat { scope, over, body } => {
                body.flow().after(*scope).or(Flow { falls: over.is_some(), ..Flow::default() })
            }
            Self::Valued(valued) => {
                valued.body.flow().after(valued.scope).then(|| valued.then.body.flow())
            }
            Self::Leave { scope, continues: true } => {
                Flow { continues: [*scope].into(), ..Flow::default() }
            }
            Self::Leave { scope, .. } | Self::Yield(scope, _) => {
                Flow { breaks: [*scope].into(), ..Flow::default() }
            }
            Self::Finish(_) | Self::Fail(..) | Self::Unreachable(_) => Flow::default(),
            _ => Flow::falling(),
        }
    }
}
