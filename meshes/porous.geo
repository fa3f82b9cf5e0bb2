// The pores between twelve round grains in a 1.5 x 1 box, in curved triangles.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1.5, 1};
x[] = {0.20, 0.22, 0.17, 0.55, 0.60, 0.52, 0.93, 0.96, 0.89, 1.28, 1.31, 1.25};
y[] = {0.17, 0.52, 0.84, 0.22, 0.55, 0.84, 0.16, 0.48, 0.80, 0.21, 0.55, 0.85};
r[] = {0.09, 0.12, 0.08, 0.13, 0.09, 0.08, 0.08, 0.11, 0.11, 0.12, 0.10, 0.08};
For i In {0:11}
  Disk(2 + i) = {x[i], y[i], 0, r[i]};
EndFor
BooleanDifference(20) = {Surface{1}; Delete;}{Surface{2:13}; Delete;};

Physical Surface("pores", 1) = {20};
Physical Curve("grains", 2) = Curve In BoundingBox{0.01, 0.01, -1, 1.49, 0.99, 1};
Mesh.MeshSizeMax = 0.06;
Mesh.ElementOrder = 2;
