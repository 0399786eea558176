Creator "an editor"
# A comment.
graph
[
  label "ring"
  node [ id 0 label "Z&#252;rich" Longitude 8.54 Latitude 47.37 ]
  node [ id 1 label "Genève" Longitude 6.14 Latitude 46.2 ]
  node [ id 2 label "São Paulo" Longitude -46.63 Latitude -23.55 ]
  node [ id 007 ]
  node [ id 7 ]
  edge [ source 0 target 1 cost 2.5 ]
  edge [ source 1 target 2 cost 1.2E3 graphics [ width 2 ] ]
  edge [ source 2 target 007 cost 4 note "a ] in a string" ]
  edge [ source 007 target 7 cost 0 ]
  edge [ source 7 target 0 cost 1.25 ]
  edge [ source 0 target 1 cost 3 ]
]
