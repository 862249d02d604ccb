//! From a query to the method of a service.

use crate::api::ticket::Ticket;
use crate::contract::program::Program;

/// Sends a query to the method for its symbol. `#[asm(service)]` implements it.
///
/// *Needs the feature `tokio`.*
#[diagnostic::on_unimplemented(
    message = "`{S}` is not a service for `{Self}`",
    note = "put `#[asm(service)]` before `machine`, and implement the trait `{Self}Service`"
)]
#[allow(missing_docs)]
pub trait Serve<S>: Program {
    fn serve(
        service: &S,
        ticket: Ticket,
        query: Self::Query,
    ) -> impl Future<Output = Self::Reply> + Send;
}

/// Whatever implements the trait that `#[asm(service)]` defines for `P`. It lets a host of your own
/// take any machine with its service.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a service for `{P}`",
    note = "put `#[asm(service)]` before `machine`, and implement the trait `{P}Service`"
)]
pub trait Service<P: Program> {
    /// Calls the method for the query's symbol. A timer is answered at once, and a clock with the system's time.
    fn answer(&self, ticket: Ticket, query: P::Query) -> impl Future<Output = P::Reply> + Send;
}

#[diagnostic::do_not_recommend]
impl<P: Serve<S>, S> Service<P> for S {
    fn answer(&self, ticket: Ticket, query: P::Query) -> impl Future<Output = P::Reply> + Send {
        P::serve(self, ticket, query)
    }
}
