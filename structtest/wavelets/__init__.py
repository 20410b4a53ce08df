"""Denoising, restoring and compressing images and signals.

An array holds one or more *pictures*. A picture is a signal, a grey image or a colour image, and
has one or three *planes*. Each plane gets its own model of the noise, and its own tests.
"""
