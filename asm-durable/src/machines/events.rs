//! The calls that give a machine an event.

use std::borrow::Borrow;
use std::fmt::{self, Debug};

use asm_runtime::__private::hosting;
use asm_runtime::{Call, Reactive};

use super::handle::{Machines, random};
use crate::durable::Durable;
use crate::error::{Error, ErrorKind};
use crate::key::Key;
use crate::limits::check_id;
use crate::pure::{Caller, Fresh, Input, News};

/// The machine to start if there is none, or why it cannot be saved.
type Start = Option<Result<Fresh, Error>>;

impl<P: Durable + Reactive> Machines<P> {
    /// Sends an event. After an error that leaves it in doubt, sending it again could make it act
    /// twice; [`send_once`](Self::send_once) cannot.
    pub async fn send(&self, id: &str, event: impl Borrow<P::Event>) -> Result<(), Error> {
        let input = self.input(event.borrow(), None, None, None);
        self.submit(id, input).await.map(drop)
    }

    /// Sends an event, unless the machine has ever accepted one with this key, and says whether it is new.
    /// The text of any [`Key`] can serve as the key, however long it is.
    pub async fn send_once(
        &self,
        id: &str,
        idempotency_key: &str,
        event: impl Borrow<P::Event>,
    ) -> Result<bool, Error> {
        let input = self.input(event.borrow(), Some(idempotency_key), None, None);
        self.submit(id, input).await
    }

    /// Sends an event, and gives its result once that is committed. If the future is dropped or the host
    /// stops, the event may still act, and its result is lost; that of [`call_once`](Self::call_once) is not.
    ///
    /// It fails if the machine is set aside before there is a result. The event then acts when the machine is resumed.
    pub async fn call<T>(&self, id: &str, call: Call<P, T>) -> Result<T, Error> {
        self.call_with(id, None, call, None).await
    }

    /// As [`call`](Self::call), but the event acts once for this key, and its result is stored. Each
    /// repeat gives that result, and waits for it if need be.
    pub async fn call_once<T>(
        &self,
        id: &str,
        idempotency_key: &str,
        call: Call<P, T>,
    ) -> Result<T, Error> {
        self.call_with(id, Some(idempotency_key), call, None).await
    }

    /// Lets the next event start a machine with this state, if none has the id. Both are in one commit.
    pub fn or_start(&self, state: P) -> OrStart<'_, P> {
        OrStart { machines: self, fresh: self.fresh(state) }
    }

    fn input(
        &self,
        event: &P::Event,
        key: Option<&str>,
        caller: Option<Caller>,
        start: Start,
    ) -> Result<Input, Error> {
        if let Some(key) = key {
            check_id("the idempotency key", key)
                .or_else(|error| key.parse::<Key>().map(drop).map_err(|_| error))?;
        }
        Ok(Input::of(News::Event {
            event: self.kind.codec().pack_event::<P>(event)?,
            idempotency_key: key.map(Into::into),
            caller,
            or_start: start.transpose()?.map(Box::new),
        }))
    }

    async fn call_with<T>(
        &self,
        id: &str,
        key: Option<&str>,
        call: Call<P, T>,
        start: Start,
    ) -> Result<T, Error> {
        let result = async {
            check_id("the id", id)?;
            let caller = match key {
                Some(key) => Caller::Keyed(key.into()),
                None => Caller::Passing(random()?[0]),
            };
            let (event, read) = hosting::split(call);
            let input = self.input(&event, key, Some(caller.clone()), start)?;
            let answer = self.backend().call(&self.kind, id, input, &caller).await?;
            let result = self.kind.codec().open(
                "the result",
                &answer.ok_or_else(Error::no_result)?,
                read,
            )?;
            let other = || ErrorKind::Mismatch.because("that key has the result of another event");
            result.ok_or_else(Error::no_result)?.ok_or_else(other)
        };
        self.named(id, result.await)
    }
}

/// The calls of [`Machines`] that give an event, for a machine that may have to be started first.
/// [`Machines::or_start`] makes one.
#[must_use = "it starts a machine only with an event"]
pub struct OrStart<'a, P> {
    machines: &'a Machines<P>,
    fresh: Result<Fresh, Error>,
}

impl<P: Durable + Reactive> OrStart<'_, P> {
    /// As [`Machines::send`].
    pub async fn send(self, id: &str, event: impl Borrow<P::Event>) -> Result<(), Error> {
        let input = self.machines.input(event.borrow(), None, None, Some(self.fresh));
        self.machines.submit(id, input).await.map(drop)
    }

    /// As [`Machines::send_once`].
    pub async fn send_once(
        self,
        id: &str,
        idempotency_key: &str,
        event: impl Borrow<P::Event>,
    ) -> Result<bool, Error> {
        let input =
            self.machines.input(event.borrow(), Some(idempotency_key), None, Some(self.fresh));
        self.machines.submit(id, input).await
    }

    /// As [`Machines::call`].
    pub async fn call<T>(self, id: &str, call: Call<P, T>) -> Result<T, Error> {
        self.machines.call_with(id, None, call, Some(self.fresh)).await
    }

    /// As [`Machines::call_once`].
    pub async fn call_once<T>(
        self,
        id: &str,
        idempotency_key: &str,
        call: Call<P, T>,
    ) -> Result<T, Error> {
        self.machines.call_with(id, Some(idempotency_key), call, Some(self.fresh)).await
    }
}

impl<P> Debug for OrStart<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OrStart").field(self.machines).finish()
    }
}
