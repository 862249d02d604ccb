//! What an evaluation of the rules is given of the running step: its queries and their answers.

pub mod answer;
pub mod layout;
pub mod progress;
pub mod queries;
mod ranks;
pub mod wants;
