//! Where a `link` goes, and what it does there.

use alloc::boxed::Box;
use alloc::string::{String, ToString};
use core::any::{Any, TypeId};
use core::fmt::{self, Debug, Display};
use core::marker::PhantomData;

use crate::api::link_error::LinkError;
use crate::api::value::is_same;
use crate::contract::call::{Call, Returns};
use crate::contract::process::Reactive;
use crate::contract::program::Program;

/// The term of a `link`: it names a machine of the type `P`, which answers with a `T`.
///
/// ```
/// use asm_runtime::{LinkError, Route, asm};
///
/// asm! {
///     machine Account {
///         dynamic cents: u64 = 0;
///         on credit(amount: u64): u64 { cents += amount; cents }
///     }
/// }
///
/// asm! {
///     machine Gift {
///         static to: String;
///         link credit(amount: u64): Result<u64, LinkError> =
///             Route::call(&to, AccountEvent::credit(amount)).or_start(Account::new());
///         process main: bool { credit(500).await.is_ok() }
///     }
/// }
/// ```
#[must_use = "a route does nothing unless it is the term of a `link`"]
pub struct Route<P = (), T = ()> {
    link: Link,
    types: PhantomData<fn() -> (P, T)>,
}

impl Route {
    /// Starts a machine with this id and state, and gives the result of its `process main`.
    pub fn run<P: Returns<Output: Clone> + 'static>(
        id: impl Display,
        state: P,
    ) -> Route<P, P::Output> {
        let output: Output = |state, end| {
            let output = P::output(state.downcast_ref()?, end.and_then(<dyn Any>::downcast_ref))?;
            Some(Box::new(output.clone()))
        };
        Route::to(&id, Some(Box::new(state)), Act::Run(output))
    }

    /// Calls an event of the machine with this id, and gives its result.
    pub fn call<P: Reactive + 'static, T: 'static>(
        id: impl Display,
        call: Call<P, T>,
    ) -> Route<P, T> {
        let Call { event, unwrap } = call;
        let result = move |end: Box<dyn Any>| {
            unwrap(*end.downcast().ok()?).ok().map(|result| Box::new(result) as Box<dyn Any>)
        };
        Route::with_event(&id, Act::Call(Box::new(P::frame(event)), Box::new(result)))
    }

    /// Sends an event to the machine with this id, and is answered once that has accepted it.
    pub fn send<P: Reactive + 'static>(id: impl Display, event: P::Event) -> Route<P> {
        Route::with_event(&id, Act::Send(Box::new(P::frame(event))))
    }
}

impl<P: Reactive + 'static, T> Route<P, T> {
    fn with_event(id: &dyn Display, act: Act) -> Self {
        let mut route = Self::to(id, None, act);
        route.link.is_event = Some(is_event::<P>);
        route
    }
}

impl<P: Program + 'static, T> Route<P, T> {
    fn to(id: &dyn Display, start: Option<Box<dyn Any>>, act: Act) -> Self {
        let link = Link {
            target: TypeId::of::<P>(),
            type_name: P::NAME,
            id: id.to_string(),
            start,
            act,
            is_event: None,
        };
        Self { link, types: PhantomData }
    }

    /// Lets a [`call`](Route::call) or a [`send`](Route::send) start the machine with this state, if none has
    /// the id. A [`run`](Route::run) keeps the state that it has.
    pub fn or_start(mut self, state: P) -> Self {
        self.link.start.get_or_insert_with(|| Box::new(state));
        self
    }
}

impl<P, T> Debug for Route<P, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Route").field(&self.link.type_name).field(&self.link.id).finish()
    }
}

/// A route without its types. Whoever routes it finds the target's type among those that it was given.
pub struct Link {
    pub target: TypeId,
    pub type_name: &'static str,
    pub id: String,
    /// The state of the machine to start.
    pub start: Option<Box<dyn Any>>,
    pub act: Act,
    /// It is there if the link brings an event.
    pub is_event: Option<IsEvent>,
}

/// Gives the result of `main` from a machine's state, and from the frame with which that has ended.
pub type Output = fn(&dyn Any, Option<&dyn Any>) -> Option<Box<dyn Any>>;
/// Gives the result of a call from the frame with which its process has ended.
pub type Unwrap = Box<dyn Fn(Box<dyn Any>) -> Option<Box<dyn Any>> + Send + Sync>;

/// Says whether a frame is that of an event.
pub type IsEvent = fn(frame: &dyn Any, event: &dyn Any) -> bool;

pub fn is_event<P: Reactive + 'static>(frame: &dyn Any, event: &dyn Any) -> bool {
    let both = frame.downcast_ref().zip(event.downcast_ref::<P::Event>());
    both.is_some_and(|(frame, event)| is_same(frame, &P::frame(event.clone())))
}

/// Each event is the frame with which its process starts.
pub enum Act {
    Run(Output),
    Call(Box<dyn Any>, Unwrap),
    Send(Box<dyn Any>),
}

#[diagnostic::on_unimplemented(
    message = "a link cannot be answered with `{Self}`",
    label = "a link can fail",
    note = "declare it as `Result<{Self}, LinkError>`, or with no type if the answer is not wanted"
)]
pub trait LinkReply {
    type Value: 'static;

    fn of(outcome: Result<Self::Value, LinkError>) -> Self;
}

impl<T: 'static> LinkReply for Result<T, LinkError> {
    type Value = T;

    fn of(outcome: Self) -> Self {
        outcome
    }
}

/// The route of a link whose type is `Reply`.
pub fn answered<Reply: LinkReply, P>(route: Route<P, Reply::Value>) -> Link {
    route.link
}

/// The route of a link that has no type.
pub fn unanswered<P, T>(route: Route<P, T>) -> Link {
    route.link
}

/// The reply for what a link has come to. It is `None` if the value is of another type.
pub fn link_reply<Reply: LinkReply>(outcome: Result<Box<dyn Any>, LinkError>) -> Option<Reply> {
    Some(Reply::of(match outcome {
        Ok(value) => Ok(*value.downcast().ok()?),
        Err(error) => Err(error),
    }))
}
