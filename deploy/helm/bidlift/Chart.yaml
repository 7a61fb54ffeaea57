apiVersion: v2
name: bidlift
description: A real-time bidder for first-price auctions, with jobs that retrain and recalibrate it
type: application
version: 0.1.0
kubeVersion: ">=1.27.0-0"
