\name{stanslr_command}
\alias{stanslr_command}
\title{Find the stanslr command}
\description{
Every fit runs the \command{stanslr} command, which the Python package of that name installs. It is
sought in \code{options(stanslr.command = )}, the variable \env{STANSLR_COMMAND}, the \env{PATH} and
\file{~/.local/bin}, in that order.
}
\usage{
stanslr_command()
}
\value{Its path. If there is none, an error says how to install it.}
