//! Text by which terms are compared.

use std::fmt::Write;

use quote::ToTokens;

use super::term::{Kind, Location, Term};

#[derive(Clone, Copy, PartialEq)]
enum Likeness {
    Value,
    Identity,
}

impl Term {
    /// Terms of one declared type with equal fingerprints have equal values and occurrences.
    pub fn fingerprint(&self) -> String {
        self.text(Likeness::Value)
    }

    /// As the fingerprint, but the abbreviations in them are the very same.
    pub fn identity(&self) -> String {
        self.text(Likeness::Identity)
    }

    fn text(&self, likeness: Likeness) -> String {
        let mut text = String::new();
        self.write(likeness, &mut text);
        text
    }

    fn write(&self, likeness: Likeness, text: &mut String) {
        let _ = match &self.kind {
            Kind::Rust { tokens, .. } => write!(text, "rust {} {tokens}", self.facts.namespace),
            Kind::Undef(name) => write!(text, "{name}"),
            Kind::Bound { name, .. } | Kind::Parameter(name) => {
                write!(text, "{name} {:?}", self.facts.scopes)
            }
            Kind::Read(location) => write!(
                text,
                "read {} {:?}",
                location.symbol,
                location.sequence.map(|_| &self.facts.scopes)
            ),
            Kind::Ask(ask) => write!(text, "ask {}", ask.occurrence),
            Kind::Shared(node) => {
                let twin = self.facts.equal_node.filter(|_| likeness == Likeness::Value);
                write!(text, "node {}", twin.unwrap_or(*node))
            }
            Kind::Call(call) => write!(
                text,
                "call {} {:?}",
                call.function,
                call.sequence.map(|_| &self.facts.scopes)
            ),
            Kind::Invocation(invocation) => write!(text, "invoke {}", invocation.id),
            Kind::Assign(_) => write!(text, "assign"),
            Kind::Inline(scope) => write!(text, "inline {scope}"),
            Kind::Leave { scope, continues } => write!(text, "leave {scope} {continues}"),

            Kind::Typed(_, ty) => write!(text, "typed {}", ty.to_token_stream()),
            Kind::Key(_, ty) => write!(text, "key {}", ty.to_token_stream()),
            Kind::Lift(_, ty) => write!(text, "lift {}", ty.to_token_stream()),
            Kind::Arithmetic(op, _) => write!(text, "{}", op.to_token_stream()),
            Kind::Negate(_) => write!(text, "negate"),
            Kind::Index(_) => write!(text, "index"),
            Kind::Unwrap(..) => write!(text, "unwrap"),
            Kind::OptionEquals { negated, .. } => write!(text, "equals {negated}"),
            Kind::Kleene { deciding, .. } => write!(text, "kleene {deciding}"),
            Kind::Decided(_) => write!(text, "decided"),
            Kind::Not(_) => write!(text, "not"),
            Kind::Timing(timing, _) => write!(text, "timing {timing}"),
            Kind::Quorum(quorum) => write!(text, "quorum {}", quorum.over.scope),
        };
        text.push('«');
        if matches!(self.kind, Kind::Rust { .. }) && !self.facts.scopes.is_empty() {
            let _ = write!(text, "{:?}", self.facts.scopes);
        }
        for (operand, _) in self.operands() {
            operand.write(likeness, text);
        }
        text.push('»');
    }
}

impl Location {
    pub fn fingerprint(&self) -> String {
        self.key.iter().fold(self.symbol.to_string(), |text, term| text + &term.fingerprint())
    }
}
