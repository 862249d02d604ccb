//! The letters by which a machine's links go out, and by which it answers those of others.

use asm_runtime::__private::{Link, hosting};
use asm_runtime::LinkErrorKind;

use super::input::{Address, Answer, Arrival, Caller, End, Input, Letter, News, QueryId};
use super::ledger::Ledger;
use super::note::Note;
use super::runner::Peer;
use super::setting::{Effects, Setting};
use crate::error::{Error, ErrorKind, Result};

impl Setting<'_> {
    /// The letter for a link of this machine. If the link is invalid, that is its answer, and a note says why.
    ///
    /// The error is one of loading, so the machine goes on by itself once a host has the target's type.
    pub(super) fn letter_for(
        self,
        query: QueryId,
        link: Link,
        notes: &mut Vec<Note>,
    ) -> Result<Letter> {
        let target = self.peers.iter().find(|peer| peer.type_id == link.target);
        let Peer { name, runner, .. } =
            target.ok_or_else(|| lacking("the query", "to", link.type_name))?;
        let id = link.id.clone();
        Ok(match (runner.pack)(&runner.codec, link, self.address_of(query), self.now) {
            Ok(input) => Letter { kind: name.clone(), id, input },
            Err(error) => self.refusal_of(query, &error, notes),
        })
    }

    /// The letter that answers a link of this machine as invalid.
    pub(super) fn refusal_of(self, query: QueryId, why: &Error, notes: &mut Vec<Note>) -> Letter {
        notes.push(Note::Unroutable(query.ticket, why.to_string()));
        self.answer_to(&self.address_of(query), End::Error(LinkErrorKind::Invalid))
    }

    fn address_of(self, query: QueryId) -> Address {
        Address { kind: self.kind.into(), id: self.id.into(), query }
    }

    fn answer_to(self, link: &Address, end: End) -> Letter {
        let news = News::Linked { to: link.query, from: self.kind.into(), end };
        let input = Input::Arrival(Arrival { at: self.now, news });
        Letter { kind: link.kind.clone(), id: link.id.clone(), input }
    }

    /// The text of what a link to a machine of this type has come to.
    pub(super) fn text_of(
        &self,
        kind: &str,
        end: &End,
    ) -> Result<std::result::Result<String, LinkErrorKind>> {
        Ok(match end {
            End::Unit => Ok(hosting::UNIT.into()),
            End::Error(kind) => Err(*kind),
            End::Result(result) => {
                let source = self.peers.iter().find(|peer| peer.name == kind);
                let source = source.ok_or_else(|| lacking("a reply", "from", kind))?;
                source.runner.text_of_result(result)?.ok_or(LinkErrorKind::Halted)
            }
        })
    }
}

fn lacking(what: &str, way: &str, name: &str) -> Error {
    ErrorKind::Unloadable.because(format!(
        "{what} does not load: it is a link {way} `{name}`, and this host has no such machines: add \
         `serve::<{name}>` or `client::<{name}>`"
    ))
}

impl Effects {
    /// Answers another machine's link.
    pub(super) fn end_link(&mut self, setting: Setting<'_>, link: &Address, end: End) {
        self.letters.push(setting.answer_to(link, end));
    }

    /// Tells a caller how its call has ended.
    pub(super) fn answer(&mut self, setting: Setting<'_>, caller: Caller, answer: Answer) {
        match caller.link() {
            Some(link) => self.end_link(
                setting,
                link,
                answer.map_or(End::Error(LinkErrorKind::Halted), End::Result),
            ),
            None => self.answers.push((caller, answer)),
        }
    }

    /// Answers the link from which an input comes, if it does, with an error.
    pub(super) fn refuse_link(&mut self, setting: Setting<'_>, input: &Input, why: LinkErrorKind) {
        input.link().into_iter().for_each(|link| self.end_link(setting, link, End::Error(why)));
    }

    /// Answers the links that wait for a machine which is being deleted.
    pub(super) fn desert_links(&mut self, setting: Setting<'_>, ledger: &Ledger) {
        let called = ledger.calls.values().filter_map(Caller::link);
        let kept = ledger.kept.iter().filter_map(|it| it.news.link());
        for link in ledger.parent.iter().chain(called).chain(kept) {
            self.end_link(setting, link, End::Error(LinkErrorKind::Missing));
        }
    }
}
