//! What goes wrong on a link, with its name and what to try.

use std::io;

#[derive(Debug, Clone, thiserror::Error, miette::Diagnostic)]
pub enum LinkError {
    #[error("cannot open {link}: {cause}")]
    Open {
        link: String,
        cause: String,
        #[help]
        remedy: &'static str,
    },
    #[error("lost {link}: {cause}")]
    #[diagnostic(help("check its cable and power; an adapter that was plugged in again may have another name"))]
    Lost { link: String, cause: String },
    #[error("no reply from {link}")]
    #[diagnostic(help("check its cable, its power and, on a serial port, its baud rate and framing"))]
    Silent { link: String },
    #[error("{link} needs a VISA library, and none could be loaded: {cause}")]
    #[diagnostic(help(
        "install your adapter's VISA (NI-VISA, Keysight IO Libraries, R&S VISA) or name it in ZEROSPAN_VISA_LIBRARY; \
         sockets, serial ports, VXI-11, HiSLIP and, on Linux, USB instruments that are plugged in need none"
    ))]
    NoVisa { link: String, cause: String },
}

impl LinkError {
    pub fn open(link: impl ToString, error: &io::Error) -> Self {
        let remedy = match error.kind() {
            io::ErrorKind::PermissionDenied => {
                "get the right to use it; on Linux, join the group `dialout` or `plugdev`"
            }
            io::ErrorKind::NotFound => "check the name, and that it is plugged in",
            io::ErrorKind::ConnectionRefused => "check the port number, and that no other program is connected",
            _ => "check the name or address, the cable and the power, and that no other program holds it",
        };
        Self::Open { link: link.to_string(), cause: error.to_string(), remedy }
    }

    pub fn lost(link: impl ToString, error: &io::Error) -> Self {
        Self::Lost { link: link.to_string(), cause: error.to_string() }
    }
}
