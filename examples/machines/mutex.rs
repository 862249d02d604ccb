use asm_runtime::asm;

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub enum Stage {
    Resting,
    /// It has raised its flag, and is about to give way.
    Asking,
    Waiting,
    Inside,
}

asm! {
    /// Peterson's lock for two threads. In each step one of them runs one line.
    #[asm(derive(Hash))]
    pub machine Lock {
        dynamic stage(thread: usize in 0..2): Stage = Stage::Resting;
        dynamic wants(thread: usize in 0..2): bool = false;
        dynamic turn: usize = 0;

        invariant exclusive: !all(0..2, |thread| stage(thread) == Stage::Inside);

        rule ask(me: usize) { wants(me) := true; stage(me) := Stage::Asking; }
        rule give_way(me: usize) { turn := 1 - me; stage(me) := Stage::Waiting; }
        rule try_to_enter(me: usize) {
            if !wants(1 - me) || turn == me { stage(me) := Stage::Inside; }
        }
        rule leave(me: usize) { wants(me) := false; stage(me) := Stage::Resting; }

        rule main {
            choose thread in 0..2 {
                match stage(thread) {
                    Stage::Resting => ask(thread),
                    Stage::Asking => give_way(thread),
                    Stage::Waiting => try_to_enter(thread),
                    Stage::Inside => leave(thread),
                }
            }
        }
    }
}
