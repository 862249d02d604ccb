use asm_runtime::asm;

asm! {
    /// Dining philosophers. In each step one of them takes a fork, or eats and puts both down.
    #[asm(derive(Hash))]
    pub machine Table {
        static seats: usize;
        /// Whether everybody takes the fork with the lower number first, and not the left one.
        static is_mended: bool;
        dynamic holder(fork: usize in 0..seats): Option<usize>;

        derived right(seat: usize): usize = (seat + 1) % seats;
        derived first(seat: usize): usize = if is_mended { seat.min(right(seat)) } else { seat };
        derived second(seat: usize): usize = seat + right(seat) - first(seat);
        pub derived eats(seat: usize): bool = holder(seat) == seat && holder(right(seat)) == seat;

        invariant neighbours_take_turns: all(0..seats, |seat| !(eats(seat) && eats(right(seat))));

        rule behave(seat: usize) {
            if eats(seat) {
                holder(first(seat)) := undef;
                holder(second(seat)) := undef;
            } else if holder(first(seat)) == undef {
                holder(first(seat)) := seat;
            } else if holder(first(seat)) == seat && holder(second(seat)) == undef {
                holder(second(seat)) := seat;
            }
        }

        rule main {
            choose seat in 0..seats { behave(seat); }
        }
    }
}
