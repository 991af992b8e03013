"""Where `onboard` begins. The imports come second, so that Ctrl-C is quiet during them too."""

from dualguard.terminal.interrupts import interruptible


def main() -> None:
    with interruptible():
        from dualguard.terminal import console
        from dualguard.terminal.compiling import showing_compiling
        from onboard.cli import app

        with showing_compiling():
            console.run(app, "onboard")


if __name__ == "__main__":
    main()
